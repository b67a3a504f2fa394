# What `__getattr__` loads, for type checkers. In the module itself, these imports would break the layers.
from navfilter.api import Result as Result
from navfilter.api import replay as replay
from navfilter.core.errors import InputError as InputError
from navfilter.navigator import Estimate as Estimate
from navfilter.navigator import Navigator as Navigator
from navfilter.robust import breakdown_point as breakdown_point
from navfilter.robust import error_gain as error_gain
from navfilter.robust import lss as lss
from navfilter.robust import msod as msod
from navfilter.simulation.tables import simulate as simulate

__version__: str
