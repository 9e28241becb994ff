from .allub import allub as allub
from .blaum_lelarge_peters import blaum_lelarge_peters as blaum_lelarge_peters
from .ramondo_rodriguez_clare import ramondo_rodriguez_clare as ramondo_rodriguez_clare
