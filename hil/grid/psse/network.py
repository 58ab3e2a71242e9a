"""Buses, loads, shunts, lines and switching devices."""

from hil.grid.elements import Branch, Bus, Load, Shunt
from hil.grid.psse.case import Case, stored_magnitude, stored_voltage
from hil.grid.psse.records import Record


def add_bus(case: Case, record: Record) -> None:
    name = str(int(record.positive("I")))
    case.claim(record, f"bus {name}")
    case.bus_types[name] = record.code("IDE", 1, 2, 3, 4)
    in_service = case.bus_types[name] != 4
    base_kv = record.not_negative("BASKV") or None
    case.buses[name] = Bus(name, base_kv, in_service=in_service, stored=stored_voltage(record, "VM", "VA"))


def add_load(case: Case, record: Record) -> None:
    bus, in_service = case.bus(record, "I"), bool(record.code("STATUS", 0, 1))
    case.claim(record, f'load "{record.name("ID")}" of bus {bus.name}')
    current = complex(record["IP"], record["IQ"])
    if current and in_service:
        case.warn("Constant-current loads draw the constant power of their stored voltage, at buses", bus.name)
    power = complex(record["PL"], record["QL"]) + current * stored_magnitude(bus)
    if record.get("DGENF", 0):
        power -= complex(record["DGENP"], record["DGENQ"])
    case.loads.append(Load(bus.name, power.real / case.base_mva, power.imag / case.base_mva, in_service))
    if record["YP"] or record["YQ"]:  # unlike QL and IQ, YQ is negative when inductive
        case.shunts.append(Shunt(bus.name, record["YP"] / case.base_mva, record["YQ"] / case.base_mva, in_service))


def add_fixed_shunt(case: Case, record: Record) -> None:
    bus, in_service = case.bus(record, "I"), bool(record.code("STATUS", 0, 1))
    case.claim(record, f'fixed shunt "{record.name("ID")}" of bus {bus.name}')
    case.shunts.append(Shunt(bus.name, record["GL"] / case.base_mva, record["BL"] / case.base_mva, in_service))


def add_switched_shunt(case: Case, record: Record) -> None:
    bus, in_service = case.bus(record, "I"), bool(record.code("STAT", 0, 1))
    if record["MODSW"] and in_service:
        case.warn("Switched shunts stay at BINIT, at buses", bus.name)
    case.shunts.append(Shunt(bus.name, b=record["BINIT"] / case.base_mva, in_service=in_service))


def add_line(case: Case, record: Record) -> None:
    start, end = case.bus(record, "I").name, case.bus(record, "J").name
    circuit = case.claim_circuit(record, "CKT", start, end)
    z = case.nonzero(complex(record["R"], record["X"]), f"{start}:{end}:{circuit}")
    case.branches.append(
        Branch(
            start,
            end,
            z.real,
            z.imag,
            record["B"],
            circuit=circuit,
            in_service=bool(record.code("ST", 0, 1)),
            from_shunt=complex(record["GI"], record["BI"]),
            to_shunt=complex(record["GJ"], record["BJ"]),
        )
    )


def add_switching_device(case: Case, record: Record) -> None:
    start, end = case.bus(record, "I").name, case.bus(record, "J").name
    circuit = case.claim_circuit(record, "CKT", start, end)
    x = case.nonzero(complex(0, record["X"]), f"{start}:{end}:{circuit}").imag
    closed = record.code("STAT", 0, 1, 2) != 0  # 2 is stuck closed
    case.branches.append(Branch(start, end, x=x, circuit=circuit, in_service=closed))
