# Every public name. Type checkers read this file, and `__init__.py` loads each name from it on first use.

from . import datasets as datasets
from .cohorts.deconvolve.compare import compare_deconvolutions as compare_deconvolutions
from .cohorts.deconvolve.estimator import deconvolve as deconvolve, deconvolve_loglik as deconvolve_loglik
from .cohorts.deconvolve.reproduction import Reproduction as Reproduction
from .cohorts.deconvolve.result import Deconvolution as Deconvolution
from .cohorts.deconvolve.rolling import RollingShare as RollingShare
from .cohorts.deconvolve.uncertainty import CohortBands as CohortBands
from .cohorts.delays import gamma_delay as gamma_delay
from .cohorts.drift.estimator import drifting_share as drifting_share
from .cohorts.drift.result import DriftingShare as DriftingShare
from .cohorts.nowcast.estimator import nowcast as nowcast
from .cohorts.nowcast.result import Nowcast as Nowcast
from .cohorts.renewal.estimator import reproduction_number as reproduction_number
from .cohorts.renewal.result import ReproductionNumber as ReproductionNumber
from .cohorts.simulate import simulate_cohorts as simulate_cohorts
from .dynamics.paths.result import Paths as Paths
from .dynamics.paths.simulate import simulate_paths as simulate_paths
from .dynamics.recursions.compare import (
    LifetimeComparison as LifetimeComparison,
    compare_lifetimes as compare_lifetimes,
)
from .dynamics.recursions.forecast import SurvivalForecast as SurvivalForecast
from .dynamics.recursions.hybrid import hybrid as hybrid
from .dynamics.recursions.llgmm import LLGMM as LLGMM, llgmm as llgmm
from .dynamics.recursions.result import Hybrid as Hybrid
from .engine.devices.settings import batching as batching
from .files.messages import TableError as TableError
from .files.reader import read_table as read_table
from .files.table import Table as Table
from .fleets.pooling.crow_amsaa import PooledCrowAMSAA as PooledCrowAMSAA, pooled_crow_amsaa as pooled_crow_amsaa
from .fleets.pooling.parametric import PooledParametric as PooledParametric, pooled_parametric as pooled_parametric
from .fleets.pooling.population import Population as Population
from .fleets.repair_logs.mean_cumulative import MeanCumulative as MeanCumulative, mean_cumulative as mean_cumulative
from .fleets.warranty.estimator import warranty as warranty
from .fleets.warranty.forecast import LotForecast as LotForecast, ReturnsForecast as ReturnsForecast
from .fleets.warranty.result import Warranty as Warranty
from .fleets.warranty.selection import WarrantySelection as WarrantySelection
from .growth.extended.estimator import crow_extended as crow_extended
from .growth.extended.result import CrowExtended as CrowExtended
from .growth.forecast import CountForecast as CountForecast
from .growth.grouped import (
    crow_amsaa_grouped as crow_amsaa_grouped,
    crow_amsaa_grouped_loglik as crow_amsaa_grouped_loglik,
)
from .growth.plan import GrowthPlan as GrowthPlan, growth_plan as growth_plan
from .growth.result import CrowAMSAA as CrowAMSAA
from .growth.simulate import (
    simulate_growth_counts as simulate_growth_counts,
    simulate_growth_times as simulate_growth_times,
)
from .growth.times import crow_amsaa as crow_amsaa, crow_amsaa_loglik as crow_amsaa_loglik
from .inference.bootstrap import Bootstrap as Bootstrap, bootstrap as bootstrap
from .inference.estimator import KernelFit as KernelFit, estimator as estimator
from .inference.expectation import Expectation as Expectation, expectation as expectation
from .inference.influence import Influence as Influence, influence as influence
from .inputs.revisions import CleanCounts as CleanCounts, Revision as Revision, clean_counts as clean_counts
from .integrations.dask.fleets import map_fleets as map_fleets
from .integrations.scikit_learn import AFTRegressor as AFTRegressor, CoxRegressor as CoxRegressor
from .lifetimes.competing_modes import CompetingModes as CompetingModes, competing_modes as competing_modes
from .lifetimes.nonparametric.aalen_johansen import AalenJohansen as AalenJohansen, aalen_johansen as aalen_johansen
from .lifetimes.nonparametric.gray import GrayTest as GrayTest, gray_test as gray_test
from .lifetimes.nonparametric.kaplan_meier import KaplanMeier as KaplanMeier, kaplan_meier as kaplan_meier
from .lifetimes.nonparametric.logrank import LogRank as LogRank, logrank as logrank
from .lifetimes.nonparametric.nelson_aalen import NelsonAalen as NelsonAalen, nelson_aalen as nelson_aalen
from .lifetimes.nonparametric.thaler import Thaler as Thaler, thaler as thaler
from .lifetimes.nonparametric.turnbull import Turnbull as Turnbull, turnbull as turnbull
from .lifetimes.parametric.estimator import parametric as parametric, parametric_loglik as parametric_loglik
from .lifetimes.parametric.result import Parametric as Parametric
from .lifetimes.piecewise.estimator import piecewise_exponential as piecewise_exponential
from .lifetimes.piecewise.result import PiecewiseExponential as PiecewiseExponential
from .lifetimes.selection import Selection as Selection, select_distribution as select_distribution
from .lifetimes.simulate import simulate_lifetimes as simulate_lifetimes
from .lifetimes.trials.max_combo import MaxCombo as MaxCombo, max_combo as max_combo
from .lifetimes.trials.rmst import RMSTComparison as RMSTComparison, compare_rmst as compare_rmst
from .lifetimes.trials.simulate import simulate_trial as simulate_trial
from .markov.chain import MarkovChain as MarkovChain, markov_chain as markov_chain
from .markov.epidemic import Epidemic as Epidemic
from .markov.forecast import OutflowForecast as OutflowForecast
from .regression.accelerated.estimator import accelerated_life as accelerated_life
from .regression.accelerated.result import AcceleratedLife as AcceleratedLife
from .regression.aft.estimator import aft as aft
from .regression.aft.result import AcceleratedFailureTime as AcceleratedFailureTime
from .regression.cox.estimator import cox as cox
from .regression.cox.loglik import cox_loglik as cox_loglik
from .regression.cox.proportional_hazards import ProportionalHazardsTest as ProportionalHazardsTest
from .regression.cox.result import Cox as Cox
from .regression.fine_gray.estimator import fine_gray as fine_gray
from .regression.fine_gray.result import FineGray as FineGray
from .regression.own_model.estimator import maximum_likelihood as maximum_likelihood
from .regression.own_model.result import Derived as Derived, MaximumLikelihood as MaximumLikelihood
from .regression.scores.auc import AUC as AUC, auc as auc
from .regression.scores.brier import brier_score as brier_score, integrated_brier_score as integrated_brier_score
from .regression.scores.calibration import Calibration as Calibration, calibration as calibration
from .regression.scores.concordance import Concordance as Concordance, concordance as concordance
from .regression.standardised.estimator import standardised_curves as standardised_curves
from .regression.standardised.result import StandardisedCurves as StandardisedCurves
from .results.result import Result as Result
from .results.significance import ChiSquareTest as ChiSquareTest, Significance as Significance
from .results.status import FitWarning as FitWarning, Status as Status
from .studies.estimate import Estimate as Estimate
from .studies.sample_size import SampleSize as SampleSize, sample_size as sample_size
from .studies.study import study as study
from .studies.summary import Study as Study
from .survival.decisions.demonstration import (
    DemonstrationPlan as DemonstrationPlan,
    demonstration_plan as demonstration_plan,
    mtbf_interval as mtbf_interval,
)
from .survival.decisions.forecast import FailureForecast as FailureForecast
from .survival.families.record import Family as Family, Shape as Shape

__version__: str
