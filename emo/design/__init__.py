from emo.design._single import *
from emo.design._scores import score
