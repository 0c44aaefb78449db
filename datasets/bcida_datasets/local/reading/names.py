"""What the name of a channel says. Many formats have no types, so it is all there is to go by."""

import re

from bcida_bench import channel_name

#: What devices record about themselves. These may hold steps, but never events.
_HOUSEKEEPING = (
    r"\b([CE]Q|HSI|RSSI|POW)\b|QUALITY|CONTACT(?! ?\d)|IMPED|\b(NOT ?USED|UNUSED|BATT|COUNTER|"
    r"VALID|INTERPOL|PACKET|ACC|GYR|MAG|TEMP|SPO2|SAO2|TIME|SAMPLE|INDEX|MOTION|QUAT|GAZE|PUPIL)|"
    r"(MARKER|EVENT) ?(INDEX|DATE|DURATION|TIME)|\b[XYZ]( DIR)?$|^[AGM][XYZ]$|"
    r"\b(BAT|SEQ|IMU|ROLL|PITCH|YAW|DELTA|THETA|ALPHA|BETA|GAMMA)\b"
)
_OTHER = (
    r"E[OMCKX]G|\b[HV]EO[LRUG]?\b|AUX|\b(STI|TRIG|TRG|STATUS|MARK|EVENT|LABEL|CLASS|TARGET|ANNOT|"
    r"SYNC|RESP|GSR|EDA\b|PPG|PLET|PULSE|ERG|MISC|PHOTO|AUDIO|ANALOG|DIGITAL|OTHER|EPOCH|TRIAL|"
    r"UNNAMED)"
)
_ROWS = "Fp|AFp?|AFF|FF?[CT]|F[CT]{2}|F|[CT]{1,2}P{0,2}|P{1,2}O{0,2}|OI?|[IN]"
#: As amplifiers number their inputs.
_NUMBERED = r"(EEG|EXG)?[ .:-]?(CH|CHAN|CHANNEL|EL|ELEC|ELECTRODE)?[ .:#-]?\d+"


def is_electrode(name: str) -> bool:
    """Whether the name is a position of the 10-05 system."""
    position = rf"({_ROWS})(z|\d\d?h?)|[AM]\d\d?"
    return re.fullmatch(position, channel_name(name)) is not None


def is_numbered(name: str) -> bool:
    """Whether the name is that of an input for EEG, like "ch3" or "EEG 003"."""
    return re.fullmatch(_NUMBERED, name.strip().upper().replace("_", " ")) is not None


def is_eeg(name: str) -> bool:
    """Whether the name says EEG: by a number, or by an electrode as in "C3-A2" or "RAW_TP9"."""
    words = re.split(r"[\W_]+", name)
    on_a_cap = re.fullmatch(r"[A-H]\d{1,3}", name)  # as BioSemi and EGI number them
    return any([is_numbered(name), "eeg" in name.lower(), on_a_cap, *map(is_electrode, words)])


def is_stimulus(name: str) -> bool:
    """Whether the name is that of a channel of event codes."""
    said = re.search(r"\b(sti|trig|trg|status|mark|event)", name, re.IGNORECASE)
    return said is not None and not is_housekeeping(name)


def is_housekeeping(name: str) -> bool:
    return re.search(_HOUSEKEEPING, name.upper().replace("_", " ")) is not None


def is_auxiliary(name: str) -> bool:
    """Whether the name is that of anything but EEG."""
    return is_housekeeping(name) or re.search(_OTHER, name.upper().replace("_", " ")) is not None
