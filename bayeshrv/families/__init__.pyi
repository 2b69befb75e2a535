from .base import Bins as Bins
from .base import Family as Family
from .base import Parameter as Parameter
from .base import location as location
from .base import scale as scale
from .bin_probability import from_log_density as from_log_density
from .bin_probability import from_symmetric_tail as from_symmetric_tail
from .registry import FAMILIES as FAMILIES
