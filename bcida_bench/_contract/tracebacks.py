"""Where a user's method raised: all of it for the run folder, and their own part for the screen.

Both are text, since frames cannot leave the process that raised.
"""

import re
import traceback
from pathlib import PureWindowsPath

_HEADING = "Traceback (most recent call last):"
_FRAME = re.compile(r'^  File "(?P<path>.*)", line \d+.*(?:\n    .*)*', re.MULTILINE)
#: Installed packages whose frames tell the author of a method little.
_LIBRARIES = {
    *("bcida_bench", "cloudpickle", "joblib", "pluggy", "dask", "distributed"),
    *("numpy", "scipy", "pandas", "sklearn", "mne", "moabb", "pyriemann", "ot", "skada"),
    *("torch", "skorch", "braindecode"),
}
_MAX_FRAMES, _MAX_MESSAGE_LINES = 5, 4


def whole_traceback(error: BaseException) -> str:
    """As Python prints it."""
    return "".join(traceback.format_exception(error))


def short_traceback(whole: str) -> str:
    """The frames of the user's code, the one that raised, and the error.

    Of chained errors it shows the last that passed through the user's code. A method that is made
    of library classes alone has no such frame, and shows the one that raised.
    """
    errors = [text for text in whole.split(_HEADING)[1:] if _FRAME.search(text)]
    if not errors:
        return whole.strip()
    text = next((text for text in reversed(errors) if _users_frames(text)), errors[-1])
    last = [*_FRAME.finditer(text)][-1]
    frames = [frame for frame in _users_frames(text) if frame.start() != last.start()]
    lines = [frame.group() for frame in [*frames, last]]
    if (surplus := len(lines) - _MAX_FRAMES) > 0:
        lines[1 : 1 + surplus] = ["  ..."]
    message = text[last.end() :].strip().split("\n\n")[0].splitlines()
    return "\n".join([_HEADING, *lines, *message[:_MAX_MESSAGE_LINES]])


def is_users_file(path: str) -> bool:
    """Whether a source file is neither ours, nor Python's, nor a common library's."""
    *folders, _ = parts = PureWindowsPath(path).parts or [""]  # it reads both kinds of slash
    for place, folder in enumerate(folders):
        if folder in ("site-packages", "dist-packages"):
            return parts[place + 1] not in _LIBRARIES
    is_ours = re.search(r"[\\/]bcida_bench[\\/](_\w+[\\/])?\w+\.py$", path)
    is_pythons = re.search(r"[\\/](lib(64)?/python3\.\d+t?|Lib)[\\/]|^<(frozen|string)", path)
    is_compiled = path.endswith((".pyx", ".tp"))
    return not (is_ours or is_pythons or is_compiled)


def _users_frames(text: str) -> list[re.Match[str]]:
    return [frame for frame in _FRAME.finditer(text) if is_users_file(frame["path"])]
