"""The families. Each has a module, with its compiled loss beside it, and is listed here."""

from etlasso._families.base import Family
from etlasso._families.binomial import Binomial
from etlasso._families.cox import Cox
from etlasso._families.gamma import Gamma
from etlasso._families.gaussian import Gaussian
from etlasso._families.huber import Huber
from etlasso._families.mgaussian import MultipleGaussian
from etlasso._families.multinomial import Multinomial
from etlasso._families.poisson import Poisson

FAMILIES: dict[str, type[Family]] = {
    family.name: family
    for family in (Gaussian, Binomial, Poisson, Multinomial, Cox, Huber, Gamma, MultipleGaussian)
}
