"""The sources of the methods. Each was checked in the paper's own record, or in the help pages of other software."""

from typing import NamedTuple


class Paper(NamedTuple):
    label: str  # as a text cites it
    reference: str
    method: str  # that it is cited for


OTIS = Paper(
    "Otis et al. 1978",
    "Otis, D. L., Burnham, K. P., White, G. C. and Anderson, D. R. (1978) Statistical inference from capture data on "
    "closed animal populations. Wildlife Monographs 62, 1-135.",
    "closed capture-recapture",
)
DORAZIO_ROYLE = Paper(
    "Dorazio and Royle 2003",
    "Dorazio, R. M. and Royle, J. A. (2003) Mixture models for estimating the size of a closed population when "
    "capture rates vary among individuals. Biometrics 59, 351-364.",
    "capture rates that vary between animals",
)
PLEDGER = Paper(
    "Pledger 2000",
    "Pledger, S. (2000) Unified maximum likelihood estimates for closed capture-recapture models using mixtures. "
    "Biometrics 56, 434-442.",
    "hidden classes of animal",
)
AUGMENTATION = Paper(
    "Royle et al. 2007",
    "Royle, J. A., Dorazio, R. M. and Link, W. A. (2007) Analysis of multinomial models with unknown index using data"
    " augmentation. Journal of Computational and Graphical Statistics 16, 67-85.",
    "data augmentation",
)
BORCHERS_EFFORD = Paper(
    "Borchers and Efford 2008",
    "Borchers, D. L. and Efford, M. G. (2008) Spatially explicit maximum likelihood methods for capture-recapture "
    "studies. Biometrics 64, 377-385.",
    "the likelihood of spatial capture-recapture",
)
SCR_BOOK = Paper(
    "Royle et al. 2014",
    "Royle, J. A., Chandler, R. B., Sollmann, R. and Gardner, B. (2014) Spatial Capture-Recapture. Academic Press.",
    "hierarchical models of activity centres",
)
EFFORT = Paper(
    "Efford et al. 2013",
    "Efford, M. G., Borchers, D. L. and Mowat, G. (2013) Varying effort in capture-recapture studies. Methods in "
    "Ecology and Evolution 4, 629-636.",
    "effort that varies",
)
SEARCHES = Paper(
    "Efford 2011",
    "Efford, M. G. (2011) Estimation of population density by spatially explicit capture-recapture with area "
    "searches. Ecology 92, 2202-2207.",
    "searches of plots and lines",
)
TELEMETRY = Paper(
    "Royle et al. 2013",
    "Royle, J. A., Chandler, R. B., Sun, C. C. and Fuller, A. K. (2013) Integrating resource selection information "
    "with spatial capture-recapture. Methods in Ecology and Evolution 4, 520-530.",
    "telemetry and resource selection",
)
LEAST_COST = Paper(
    "Sutherland et al. 2015",
    "Sutherland, C., Fuller, A. K. and Royle, J. A. (2015) Modelling non-Euclidean movement and landscape connectivity "
    "in highly structured ecological networks. Methods in Ecology and Evolution 6, 169-177.",
    "least-cost distance",
)
UNMARKED = Paper(
    "Chandler and Royle 2013",
    "Chandler, R. B. and Royle, J. A. (2013) Spatially explicit models for inference about density in unmarked or "
    "partially marked populations. Annals of Applied Statistics 7, 936-954.",
    "unmarked and partly marked populations",
)
MARK_RESIGHT = Paper(
    "Efford and Hunter 2017",
    "Efford, M. G. and Hunter, C. M. (2017) Spatial capture-mark-resight estimation of animal population density. "
    "Biometrics 74, 411-420.",
    "mark-resight with the marking",
)
FLANKS = Paper(
    "Augustine et al. 2018",
    "Augustine, B. C., Royle, J. A., Kelly, M. J., Satter, C. B., Alonso, R. S., Boydston, E. E. and Crooks, K. R. "
    "(2018) Spatial capture-recapture with partial identity: an application to camera traps. Annals of Applied "
    "Statistics 12, 67-95.",
    "left and right flanks",
)
THINNING = Paper(
    "Jiménez et al. 2021",
    "Jiménez, J., Augustine, B. C., Linden, D. W., Chandler, R. and Royle, J. A. (2021) Spatial capture-recapture "
    "with random thinning for unidentified encounters. Ecology and Evolution. doi:10.1002/ece3.7091",
    "unidentified detections",
)
LEBRETON = Paper(
    "Lebreton et al. 1992",
    "Lebreton, J.-D., Burnham, K. P., Clobert, J. and Anderson, D. R. (1992) Modeling survival and testing biological"
    " hypotheses using marked animals: a unified approach with case studies. Ecological Monographs 62, 67-118.",
    "survival from marked animals",
)
LINK_BARKER = Paper(
    "Link and Barker 2005",
    "Link, W. A. and Barker, R. J. (2005) Modeling association among demographic parameters in analysis of "
    "open-population capture-recapture data. Biometrics 61, 46-54.",
    "recruitment for each animal",
)
EMIGRATION = Paper(
    "Kendall et al. 1997",
    "Kendall, W. L., Nichols, J. D. and Hines, J. E. (1997) Estimating temporary emigration using capture-recapture "
    "data with Pollock's robust design. Ecology 78, 563-578.",
    "temporary emigration",
)
STATES = Paper(
    "Brownie et al. 1993",
    "Brownie, C., Hines, J. E., Nichols, J. D., Pollock, K. H. and Hestbeck, J. B. (1993) Capture-recapture studies "
    "for multiple strata including non-Markovian transitions. Biometrics 49, 1173-1187.",
    "moves between states",
)
TRANSIENTS = Paper(
    "Pradel et al. 1997",
    "Pradel, R., Hines, J. E., Lebreton, J.-D. and Nichols, J. D. (1997) Capture-recapture survival models taking "
    "account of transients. Biometrics 53, 60-72.",
    "transients",
)
OPEN_SCR = Paper(
    "Efford and Schofield 2020",
    "Efford, M. G. and Schofield, M. R. (2020) A spatial open-population capture-recapture model. Biometrics 76, "
    "392-402.",
    "open spatial capture-recapture",
)
DISTANCE_BOOK = Paper(
    "Buckland et al. 2001",
    "Buckland, S. T., Anderson, D. R., Burnham, K. P., Laake, J. L., Borchers, D. L. and Thomas, L. (2001) "
    "Introduction to Distance Sampling: Estimating Abundance of Biological Populations. Oxford University Press.",
    "distance sampling",
)
ENCOUNTER_RATE = Paper(
    "Fewster et al. 2009",
    "Fewster, R. M., Buckland, S. T., Burnham, K. P., Borchers, D. L., Jupp, P. E., Laake, J. L. and Thomas, L. "
    "(2009) Estimating the encounter rate variance in distance sampling. Biometrics 65, 225-236.",
    "the variance of the encounter rate",
)
TWO_OBSERVERS = Paper(
    "Borchers et al. 2006",
    "Borchers, D. L., Laake, J. L., Southwell, C. and Paxton, C. G. M. (2006) Accommodating unmodeled heterogeneity "
    "in double-observer distance sampling surveys. Biometrics 62, 372-378.",
    "two observers",
)
DENSITY_SURFACE = Paper(
    "Hedley and Buckland 2004",
    "Hedley, S. L. and Buckland, S. T. (2004) Spatial models for line transect sampling. Journal of Agricultural, "
    "Biological, and Environmental Statistics 9, 181-199.",
    "density over transects",
)
PYMC = Paper(
    "Abril-Pla et al. 2023",
    "Abril-Pla, O. et al. (2023) PyMC: a modern and comprehensive probabilistic programming framework in Python. "
    "PeerJ Computer Science 9, e1516.",
    "the software PyMC",
)
NUTS = Paper(
    "Hoffman and Gelman 2011",
    "Hoffman, M. D. and Gelman, A. (2011) The No-U-Turn Sampler: adaptively setting path lengths in Hamiltonian Monte"
    " Carlo.",
    "the sampler NUTS",
)
LOO = Paper(
    "Vehtari et al. 2017",
    "Vehtari, A. et al. (2017) Practical Bayesian model evaluation using leave-one-out cross-validation and WAIC. "
    "Statistics and Computing 27. doi:10.1007/s11222-016-9696-4",
    "LOO and WAIC",
)
STACKING = Paper(
    "Yao et al. 2018",
    "Yao, Y. et al. (2018) Using stacking to average Bayesian predictive distributions. Bayesian Analysis 13. "
    "doi:10.1214/17-BA1091",
    "the weights of an average of posteriors",
)
