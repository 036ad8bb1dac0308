from vvcsim.field import Field
from vvcsim.scenario import INSTANT, Fault, Scenario

EXACT = INSTANT | {
    "days": ["steady"],
    "load_error_percent": 0,
    "impedance_error_percent": 0,
    "power_noise_percent": 0,
    "voltage_noise_percent": 0,
}


def exact_field(site, *faults, **keys):
    return Field(site, Scenario(**EXACT | keys, faults=[Fault(**each) for each in faults]))


def point(field, name):
    return [each.name for each in field.setup.points].index(name)


def reading(field, name):
    return field.image().values[point(field, name)]


def write(field, name, value):
    return field.write(point(field, name), value)


def moves(field):
    return [(each.time_s, each.to_setting, each.cause) for each in field.record.operations]
