"""What is learnt, as text. It is disposable: what can't be read is learnt again."""

from pydantic import ConfigDict, TypeAdapter

from vvcd.control.state.learnt import VERSION, Learnt

_DOCUMENT = TypeAdapter(tuple[int, Learnt], config=ConfigDict(ser_json_inf_nan="constants"))


def as_text(learnt: Learnt) -> str:
    return _DOCUMENT.dump_json((VERSION, learnt)).decode()


def from_text(text: str) -> Learnt:
    try:
        version, learnt = _DOCUMENT.validate_json(text)
    except ValueError:
        return Learnt()
    return learnt if version == VERSION else Learnt()
