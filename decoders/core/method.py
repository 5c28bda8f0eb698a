"""From a decoder's options, as people write them, to its ``Settings``."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from decoders.core.decoder_names import choose_decoders
from decoders.core.option import CHANNELS
from decoders.core.settings import DECODER, DEFAULT_MODULATION_MHZ, OPTION_OF_FIELD, OPTIONS, Settings
from decoders.core.spelling import option
from decoders.core.words import word_of
from decoders.errors import DecoderError

ChannelKey = Callable[[str], str]  # from a channel's name to the form in capitals in which names are compared


def channel_keys(names: Iterable[str], channel_key: ChannelKey) -> tuple[str, ...]:
    """Channels' names as they are compared, each once. The word 'none' names no channel."""
    keys = dict.fromkeys(map(channel_key, names))
    return tuple(key for key in keys if key != "NONE")


def refuse_unknown(keywords: Iterable[str], known: Collection[str]) -> None:
    """Raise the ``TypeError`` that Python would for a keyword that a function does not have."""
    for keyword in sorted(keywords):
        if keyword not in known:
            raise TypeError(f"got an unexpected keyword argument '{keyword}'")


def _decoder_name(name: str) -> str:
    """A decoder's name in its usual form. It keeps the + that asks for a further branch."""
    if name.startswith("+"):
        return "+" + word_of(name[1:])
    return word_of(name)


def settings_from(options: Mapping[str, Any], channel_key: ChannelKey) -> Settings:
    """The settings that ``options`` choose, by keyword. One that is absent or None has its default."""
    refuse_unknown(options, OPTIONS)
    values = {}
    for name, definition in OPTION_OF_FIELD.items():
        given = options.get(definition.keyword)
        if given is None:
            continue
        values[name] = definition.read(given)
        if definition.type is CHANNELS:
            values[name] = channel_keys(values[name], channel_key)

    if options.get("frequency_domain"):
        values.setdefault("modulation", DEFAULT_MODULATION_MHZ)
    elif "modulation" in values:
        raise DecoderError(
            f"{option('modulation')} is the light's, for {option('frequency_domain')}. Add that, or leave it out."
        )

    decoder_names = [_decoder_name(name) for name in DECODER.read(options.get("decoder"))]
    return Settings(**values, **choose_decoders(decoder_names))
