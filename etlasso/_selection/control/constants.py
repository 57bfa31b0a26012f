"""Every constant of error control that can change an answer, by topic.

One that changes only the time stands beside the loop that it serves. Statistics are chi-squares.
"""

# ---- The search
REFERENCE_LEVEL = 0.05  # sets what is searched and challenged, whatever level was asked for
FALSE_SHARE = 0.2  # it goes on until so much would be noise, so that a result can change its level
SPARE = 2  # sizes beyond the last that looks worth having, since a pair may beat a single step
ROWS_A_GROUP = 3  # a larger model would fit the noise, unless the full model gives its variance
MOST_SPENT = 2 / 3  # of the rows, on the coefficients of any model, or no noise is left to measure
FIRST_SIZES = 6  # where rows are dependent, theory cannot say how far to go, so it starts small
MOST_READS = 5  # each brings the columns that would improve the likeliest model; two usually do
MANY = 40  # groups, beyond which it is too dear to search each size, and the models are nested
LIKELY = 1.0  # columns that pass by chance, in theory, where a step is likely real
INHERITED = 2.0  # times its gain beside all the others; a group with more has taken over an effect
MOST_CENTRES = 3  # of those nested models, once the reads are over
MOST_FETCHED = 24  # additions, and substitutes of one column, that a read brings
HOPELESS = 16.0  # a substitute this far under the best has under 1e-3 of its likelihood
# The variance of a score goes with the square of 1 - spent / n, which would make this 2. A little
# more held the false discovery rate on correlated columns.
INFLATION = 2.4

# ---- The full model
ALWAYS_FITTED = 256  # columns, whose Gram matrix costs no more than a null
MOST_FITTED = 2000  # columns, which are fitted only if the search leaves plain signal behind
MOST_HELD = 2**28  # values of X, which must all be in memory for it
AMPLE_ROWS = 3  # for each column. With fewer its noise has little freedom, which costs power
HEAVY_KEPT = 0.8  # under unequal weights: with less of the heavy rows' noise, too little is known
CROWDED = 0.01  # the p-value of the F test at which many columns plainly matter

# ---- The null
BEYOND = 10  # permutations should pass the threshold; a p-value that fewer reach is extrapolated
FEWEST_PERMUTATIONS, MOST_PERMUTATIONS = 199, 9999
MOST_FOR_A_CLOSE_CALL = 1599  # which leave a p-value of 0.05 an error of 0.005
CLEAR = 1e-3  # columns that pass by chance, in theory, where a step's evidence looks clear
CONFIRMED = 0.01  # a p-value at which the steps below need no null of their own
NEAR = 0.2  # a p-value that a better null might bring under the level
TIE = 1e-4  # a permutation this near a statistic reaches it, which a rough read cannot change
SKEWED = 3  # standard errors of a residual's skewness, under which it counts as none
CORRECTED = (
    8  # only statistics that about so many columns reach by chance are corrected for skewness
)

# ---- The rows' precisions
FOLLOWS = 0.01  # the p-value, after Bonferroni, at which the noise's size follows a cause
PLAINLY = 1e-4  # the same for reporting robust errors, which clean data should never get
MOST_CAUSES = 5
SUSPECTS = 12  # groups outside the model whose ranks are tried as causes
SIZED_BY, MOST_SIZED_BY = 64, 512  # groups, whose sum of squares is a row's size
RARE = 0.2  # a column that leaves its median in fewer of the rows counts as part of a group
ORDINARY_ROWS = 5  # no row of X outweighs so many
LEAST_SQUARE = 0.02  # of the median: added to each squared residual, to shorten its log's tail
WIDEST_PRECISION = 100  # times the median, either way

# ---- The challenge
KEPT = 0.85  # of its statistic, or of Bonferroni's threshold if that is less
# A jackknife variance is noisy on few rows, so at most 1 / (1 + LEEWAY / sqrt(n)) need be kept.
LEEWAY = 4.0
HANDFUL = 6  # rows, counted by their shares of a column's square
HEAVY = 4  # standard errors of the residual's kurtosis, above a normal one's
OVERWHELMING = 5  # times Bonferroni's threshold: rows twice as noisy as the rest would not undo it
CURVED = 0.01  # the p-value at which an effect counts as curved
DIFFERS = 0.05  # and that at which an effect is not the same without another column's gaps

# ---- The sets
MISS = 0.002  # the share of the likelihood that a set may leave out
MOST_PAIRED = 64  # substitutes, which are weighed in pairs too
ALIKE = 0.5  # the share of a column that a pair must explain, to stand for it
UNEVEN = 1.3  # a jackknife variance this far above the plain one is more than its own error
MOST_UNEVEN = 100  # a substitute that would need a larger ratio is not worth a pass over the rows

# ---- The levels
EVERY_LEVEL = 1e8  # rows times the levels' squared sizes, up to which all are kept
USUAL_RATES = 1e-50, 1e-8, 1e-6, 1e-4, 0.001, 0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3
