"""The one use of rdata's private parts, which `pyproject.toml` bounds."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Any


def parse_r(path: Path) -> Any:
    """rdata's tree of an R file. It cannot parse compiled code, raw bytes and some references, which are skipped."""
    import rdata
    from rdata.parser import RObject, RObjectType, _xdr
    from rdata.parser._parser import parse_r_object_info

    code, calls = RObjectType.BCODE.value, {2: 1, 6: 1, 239: 2, 240: 2}  # the items before a call's head and tail
    raw, weak, shared, again, named, bare = 24, 23, 244, 243, (247, 248), (250, 252)

    class Skipping(_xdr.ParserXDR):
        def skip_code(self, known: list[Any]) -> None:
            self.parse_R_object(known)
            for _ in range(self.parse_int()):
                if (kind := self.parse_int()) == code:
                    self.skip_code(known)
                else:
                    self.skip_call(known, kind)

        def skip_call(self, known: list[Any], kind: int) -> None:
            while kind in (*calls, shared):
                kind = (self.parse_int(), self.parse_int())[1] if kind == shared else kind
                for _ in range(calls[kind]):
                    self.parse_R_object(known)
                self.skip_call(known, self.parse_int())
                kind = self.parse_int()
            if kind == again:
                self.parse_int()
            else:
                self.parse_R_object(known)

        def parse_R_object(self, reference_list: Any = None, *_: Any, **__: Any) -> Any:
            known, flags = [] if reference_list is None else reference_list, self.parse_int()
            kind, nothing = flags & 255, RObject(parse_r_object_info(254), None, None, None)
            if kind not in (code, raw, weak, *named, *bare):
                self.file.seek(-4, 1)
                return super().parse_R_object(known)
            length = self.parse_int() if kind in (code, raw, *named) else 0
            if kind == code:
                self.skip_code(known)
            elif kind == raw:
                self.file.seek(length, 1)
            elif kind in named:
                self._parse_vector_value(known)
            known += [nothing] * (kind in (weak, *named))
            if flags & 512:
                self.parse_R_object(known)  # its attributes
            return nothing

        def expand_altrep_to_object(self, info: Any, state: Any) -> Any:
            with suppress(KeyError):
                return super().expand_altrep_to_object(info, state)
            return parse_r_object_info(254), None

    # Each object of a workspace is one call deeper than the last.
    depth, original = sys.getrecursionlimit(), _xdr.ParserXDR
    try:
        sys.setrecursionlimit(max(depth, 20_000))
        _xdr.ParserXDR = Skipping  # type: ignore[misc]
        return rdata.parser.parse_file(path, extension=path.suffix.lower().replace(".rdata", ".rda")).object
    finally:
        sys.setrecursionlimit(depth)
        _xdr.ParserXDR = original  # type: ignore[misc]
