"""The fields of each kind of RAW record, by revision, under the names that PSS/E gives them.

`KEY=default` has the type of its default, `KEY:type` must be given, and `KEY?` is a number whose default depends on
other fields. Fields that the bench has no use for are listed too: their types and their count betray a slipped comma.
"""

from functools import cache
from typing import NamedTuple

Value = int | float | str


class Field(NamedTuple):
    key: str
    type: type[Value]
    default: Value | None = None
    required: bool = False


def _numbered(fields: str, count: int) -> str:
    return " ".join(fields.format(n=n) for n in range(1, count + 1))


_OWNERS, _RATES = _numbered("O{n}=0 F{n}=1.", 4), _numbered("RATE{n}=0.", 12)

# In brackets: the revisions that have these fields. 34 appends the node numbers, and 35 moves them beside their buses.
_LAYOUTS = {
    "case identification": "IC=0 SBASE=100. REV=0 XFRRAT=0. NXFRAT=0. BASFRQ=0.",
    "bus": "I:int NAME='' BASKV=0. IDE=1 AREA=1 ZONE=1 OWNER=1 VM=1. VA=0. NVHI=0. NVLO=0. EVHI=0. EVLO=0.",
    "load": "I:int ID='1' STATUS=1 AREA=1 ZONE=1 PL=0. QL=0. IP=0. IQ=0. YP=0. YQ=0. OWNER=1 SCALE=1 INTRPT=0"
    " [34,35] DGENP=0. DGENQ=0. DGENF=0 LOADTYPE=''",
    "fixed shunt": "I:int ID='1' STATUS=1 GL=0. BL=0.",
    "generator": "I:int ID='1' PG=0. QG=0. QT=9999. QB=-9999. VS=1. IREG=0 [35] NREG=0 [] MBASE? ZR=0. ZX=1. RT=0."
    f" XT=0. GTAP=1. STAT=1 RMPCT=0. PT=0. PB=0. [35] BASLOD=0 [] {_OWNERS} WMOD=0 WPF=1. [34] NREG=0",
    "branch": f"I:int J:int CKT='1' R=0. X:float B=0. [32,33] RATEA=0. RATEB=0. RATEC=0. [34,35] NAME='' {_RATES}"
    f" [] GI=0. BI=0. GJ=0. BJ=0. ST=1 MET=1 LEN=0. {_OWNERS}",
    "switching device": f"I:int J:int CKT='1' X=0.0001 {_RATES} STAT=1 NSTAT=1 MET=1 STYPE=1 NAME=''",
    "transformer": f"I:int J:int K=0 CKT='1' CW=1 CZ=1 CM=1 MAG1=0. MAG2=0. NMETR=2 NAME='' STAT=1 {_OWNERS}"
    " VECGRP='' [34,35] ZCOD=0",
    "transformer impedance": "R1-2=0. X1-2:float SBASE1-2? R2-3=0. X2-3? SBASE2-3? R3-1=0. X3-1? SBASE3-1?"
    " VMSTAR=1. ANSTAR=0.",
    "transformer winding": f"WINDV? NOMV=0. ANG=0. [32,33] RATA=0. RATB=0. RATC=0. [34,35] {_RATES} [] COD=0 CONT=0"
    " [35] NOD=0 [] RMA=0. RMI=0. VMA=0. VMI=0. NTP=33 TAB=0 CR=0. CX=0. CNXA=0. [34] NOD=0",
    "area": "I:int ISW=0 PDES=0. PTOL=0. ARNAME=''",
    "two-terminal DC": "NAME:str MDC=0 RDC:float SETVL:float VSCHD:float VCMOD=0. RCOMP=0. DELTI=0. METER='I'"
    " DCVMIN=0. CCCITMX=0 CCCACC=1.",
    "two-terminal converter": "IP:int NB:int ANMX:float ANMN:float RC:float XC:float EBAS:float TR=1. TAP=1. TMX=1.5"
    " TMN=0.51 STP=0. IC=0 [35] ND=0 [] IF=0 IT=0 ID='1' XCAP=0. [34] ND=0",
    "VSC DC": f"NAME:str MDC=1 RDC:float {_OWNERS}",
    "VSC converter": "IBUS:int TYPE:int MODE=1 DCSET:float ACSET=1. ALOSS=0. BLOSS=0. MINLOSS=0. SMAX=0. IMAX=0."
    " PWF=1. MAXQ=9999. MINQ=-9999. VSREG=0 [35] NREG=0 [] RMPCT=0. [34] NREG=0",
    "impedance correction": f"I:int [32,33] {_numbered('T{n}=0. F{n}=0.', 11)}"
    f" [34,35] {_numbered('T{n}=0. F{n}=0. Im(F{n})=0.', 6)}",
    "further correction": _numbered("T{n}=0. F{n}=0. Im(F{n})=0.", 6),
    "multi-terminal DC": "NAME:str NCONV:int NDCBS:int NDCLN:int MDC=0 VCONV:int VCMOD=0. VCONVN=0",
    "multi-terminal converter": "IP:int NB:int ANMX:float ANMN:float RC:float XC:float EBAS:float TR=1. TAP=1. TMX=1.5"
    " TMN=0.51 STP=0. SETVL:float DCPF=1. MARG=0. CNVCOD=1",
    "multi-terminal bus": "IDC:int IB=0 AREA=1 ZONE=1 DCNAME='' IDC2=0 RGRND=0. OWNER=1",
    "multi-terminal link": "IDC:int JDC:int DCCKT='1' MET=1 RDC:float LDC=0.",
    "multi-section line": f"I:int J:int ID='' MET=1 {_numbered('DUM{n}=0', 9)}",
    "zone": "I:int ZONAME=''",
    "inter-area transfer": "ARFROM:int ARTO:int TRID='1' PTRAN=0.",
    "owner": "I:int OWNAME=''",
    "FACTS": "NAME:str I:int J=0 MODE=1 PDES=0. QDES=0. VSET=1. SHMX=0. TRMX=0. VTMN=0. VTMX=0. VSMX=0. IMX=0. LINX=0."
    " RMPCT=0. OWNER=1 SET1=0. SET2=0. VSREF=0 FCREG=0 [35] NREG=0 [] MNAME='' [34] NREG=0",
    "switched shunt": "I:int [35] ID='1' [] MODSW=1 ADJM=0 STAT=1 VSWHI=1. VSWLO=1. SWREG=0 [35] NREG=0 [] RMPCT=0."
    f" RMIDNT='' BINIT=0. [32,33,34] {_numbered('N{n}=0 B{n}=0.', 8)} [34] NREG=0"
    f" [35] {_numbered('S{n}=1 N{n}=0 B{n}=0.', 8)}",
    "GNE": "NAME:str MODEL:str NTERM:int",
    "induction machine": "I:int ID='1' STAT=1",
    "substation": "IS:int NAME=''",
}
OPEN_ENDED = ("GNE", "induction machine", "substation")  # only their first fields are listed


@cache
def layout(kind: str, revision: int) -> tuple[Field, ...]:
    fields, applies = [], True
    for word in _LAYOUTS[kind].split():
        if word.startswith("["):
            applies = word == "[]" or str(revision) in word
        elif applies:
            fields.append(_field(word))
    return tuple(fields)


def _field(word: str) -> Field:
    if word.endswith("?"):
        return Field(word[:-1], float)
    if ":" in word:
        key, name = word.split(":")
        types: dict[str, type[Value]] = {"int": int, "float": float, "str": str}
        return Field(key, types[name], required=True)
    key, text = word.split("=")
    default = text.strip("'") if "'" in text else float(text) if "." in text else int(text)
    return Field(key, type(default), default)
