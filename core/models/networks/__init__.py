"""The networks and their one training loop. Only this package imports torch, and only training imports it."""

from importlib.util import find_spec

from core.errors import InputError

if find_spec("torch") is None:
    raise InputError(
        "Training a network needs torch, which is not installed. Run `python run.py torch`, or `pip install torch`. "
        "The default method, `iaf` and `fusenet` with its shipped weights need none."
    )
