"""LSL stream headers, written out as senders write them."""


def header(stream_type, channels, extra="", rate=100, form="float32"):
    """A header's XML. Each of ``channels`` is a dict of its elements, and ``extra`` is further XML within ``desc``."""
    nodes = ""
    for channel in channels:
        elements = "".join(f"<{tag}>{value}</{tag}>" for tag, value in channel.items())
        nodes += f"<channel>{elements}</channel>"
    return (
        f"<info><name>x</name><type>{stream_type}</type><channel_count>{len(channels)}</channel_count>"
        f"<nominal_srate>{rate}</nominal_srate><channel_format>{form}</channel_format>"
        f"<desc><channels>{nodes}</channels>{extra}</desc></info>"
    )


def optode(tag, label, x, extra=""):
    """The XML of an optode that lies on the x axis."""
    return f"<{tag}><label>{label}</label>{extra}<location><x>{x}</x><y>0</y><z>0</z></location></{tag}>"


# In NIRx's layout: a frame counter, and one pair whose optodes are 3 cm apart.
NIRSTAR = header(
    "NIRS",
    [
        {"label": "frame", "type": "nirs_frame"},
        {"label": "1-2:1", "type": "nirs_raw", "wavelength": 850, "unit": "V"},
        {"label": "1-2:2", "type": "nirs_raw", "wavelength": 760, "unit": "V"},
        {"label": "x", "custom_name": "S1-D2", "type": "nirs_hbo", "unit": "mmol/L", "distance": 31},
    ],
    "<montage><coordinate_units>cm</coordinate_units><optodes>"
    f"<sources>{optode('source', 'S1', 1)}</sources><detectors>{optode('detector', '2', 4)}</detectors>"
    "</optodes></montage>",
)
