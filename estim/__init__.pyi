from . import calibration as calibration
from . import counterfactual as counterfactual
from . import simulate as simulate
from .data.preparing import add_domestic_flows as add_domestic_flows
from .data.preparing import add_lags as add_lags
from .data.preparing import complete_panel as complete_panel
from .data.preparing import merge_countries as merge_countries
from .data.reading import read as read
from .errors import ConvergenceError as ConvergenceError
from .errors import EstimError as EstimError
from .errors import EstimWarning as EstimWarning
from .errors import InputError as InputError
from .estimators.gravity import log_ols as log_ols
from .estimators.gravity import ppml as ppml
from .estimators.input_trade import export_supply as export_supply
from .estimators.input_trade import input_trade as input_trade
from .estimators.intrafirm import intrafirm as intrafirm
from .estimators.production import production as production
from .estimators.sourcing import sourcing as sourcing
from .inference.bootstrap import bootstrap as bootstrap
from .report.tables import table as table
from .study.loading import load as load
from .study.runner import run as run

__version__: str
