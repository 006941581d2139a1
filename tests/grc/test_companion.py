"""Tests the GRC definitions and the examples with Companion's own loader and compiler."""

import inspect
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from companion import compile_into, link_report, run
from gnuradio import gr, otfs
from gnuradio.grc.core.platform import Platform
from support import ROOT

from gnuradio.otfs.phy.channel._fading import MODELS, settings_of

EXAMPLES = sorted((ROOT / "examples").glob("*.grc"))
DEFINITIONS = {
    path.name.split(".")[0][5:]: yaml.safe_load(path.read_text())
    for path in sorted((ROOT / "grc").glob("*.yml"))
}
# Parameters that exist only in the GRC definition, or only in the Python signature.
GRC_ONLY = {
    "dd_channel": {
        "model",
        "fixed_paths",
        "carrier_hz",
        "speed_kmh",
        "sample_rate",
        "delay_spread_ns",
        "delay_range_us",
        "doppler_range_hz",
    },
    "channel_sink": {"gui_hint"},
    "detector": {"own"},
    "receiver": {"own", "display", "gui_hint"},
    "station": {"own", "display", "gui_hint"},
    "error_rate_sink": {"gui_hint"},
    "text_sink": {"gui_hint"},
    "profile": {"qam", "fec", "code_rate", "burst_format"},
}
PYTHON_ONLY = {"transmitter": {"fec", "burst_format"}, "profile": {"changes"}}


@pytest.fixture(scope="module")
def platform():
    made = Platform(version=gr.version(), prefs=gr.prefs())
    made.build_library([*made.config.block_paths, str(ROOT / "grc")])
    return made


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    return compile_into(tmp_path_factory.mktemp("programs"), EXAMPLES)


def test_every_block_has_a_definition():
    assert set(DEFINITIONS) == set(otfs.__all__) - {"phy", "link", "captures", "sim", "learn"} | {
        "frame",
        "profile",
    }


@pytest.mark.parametrize("name", DEFINITIONS)
def test_definition_matches_the_signature(name):
    definition = DEFINITIONS[name]
    maker = {"frame": otfs.phy.Frame, "profile": otfs.link.Profile.load}.get(name) or getattr(
        otfs, name
    )
    python = inspect.signature(maker).parameters
    grc = {p["id"]: p for p in definition["parameters"]}
    assert set(grc) - GRC_ONLY.get(name, set()) == set(python) - PYTHON_ONLY.get(name, set())
    for key in set(grc) & set(python) - {"frame", "profile"}:
        text, default = str(grc[key]["default"]).strip('"'), python[key].default
        assert text == str(default) or (text, default) == ("", None) or float(text) == default
    assert definition["category"].startswith("[OTFS]/")
    assert len(definition["documentation"]) > 150


def flowgraph(platform, example, **changes):
    graph = platform.make_flow_graph(str(ROOT / "examples" / f"otfs_{example}.grc"))
    for name, value in changes.items():
        block, key = name.split("__")
        graph.get_block(block).params[key].set_value(value)
    graph.rewrite()
    graph.validate()
    return graph


@pytest.mark.parametrize(
    ("example", "name", "value"),
    [
        ("paper_link", "frame__delay_bins", "0"),
        ("paper_link", "frame__cp_len", "-1"),
        ("paper_link", "frame__waveform", '"otsm"'),
        ("paper_link", "modulator__waveform", "otsm"),
        ("live", "linear__kind", "one_tap"),
        ("paper_link", "mapper__qam", "8"),
        ("paper_link", "modulator__frame", "84"),
        ("paper_link", "channel__max_delay", "14"),
        ("paper_link", "channel__max_doppler", "4"),
        ("paper_link", "channel__paths", "0"),
        ("paper_link", "channel__paths", "79"),
        ("paper_link", "channel__model", "ETU"),
        ("paper_link", "detector__weights", "/no/such.json"),
        ("paper_link", "detector__iterations", "11"),
        ("paper_link", "meter__window", "-1"),
        ("mimo", "channel__antennas", "5x2"),
        ("mimo", "channel__model", "fixed"),
        ("mimo", "detector__antennas", "2"),
        ("stages", "detector__kind", "ep"),
        ("stages", "detector__own", "len"),
        ("modem", "receiver__weights", "/no/such.json"),
        ("stages", "profile__source", "nope"),
        ("stages", "fading__speed_kmh", "-1"),
        ("modem", "receiver__detector", "nope"),
        ("modem", "fading__rays", "0"),
        ("modem", "transmitter__code_rate", '"7/8"'),
        ("live", "rates__labels", "[]"),
        ("sound", "receiver__profile", '"default"'),
        ("sound", "transmitter__audio_rate", "6000"),
    ],
)
def test_a_wrong_parameter_turns_its_block_red(platform, example, name, value):
    block = name.split("__")[0]
    assert flowgraph(platform, example).get_block(block).is_valid()
    assert not flowgraph(platform, example, **{name: value}).get_block(block).is_valid()


@pytest.mark.parametrize(
    "changes",
    [
        {"channel__model": "fixed"},
        {
            "channel__model": "TDL-C",
            "channel__sample_rate": "1e6",
            "channel__speed_kmh": "snr * 10",
        },
    ],
)
def test_other_channel_models_generate_and_run(platform, tmp_path, changes):
    graph = flowgraph(platform, "paper_link", **changes)
    assert graph.is_valid()
    platform.Generator(graph, str(tmp_path)).write()
    script = (
        "import otfs_paper_link as m; top = m.otfs_paper_link(frames=50); top.set_snr(40);"
        "top.run(); print(top.meter.frames(), top.meter.ser())"
    )
    assert run(tmp_path, "-c", script).split() == ["50", "0.0"]


@pytest.mark.parametrize(
    "model", ["TDL-A", "HST-SFN", "NTN-TDL-D", "V2V-highway-LOS", "HF-mid-quiet", "sparse"]
)
@pytest.mark.parametrize(("example", "name"), [("paper_link", "channel"), ("stages", "fading")])
def test_a_channel_passes_on_just_the_settings_that_it_shows(platform, example, name, model):
    values = {"carrier_hz": 2e9, "speed_kmh": 77.0, "sample_rate": 4e3 if "HF" in model else 3e5}
    values |= {"delay_spread_ns": 55.0, "delay_range_us": 4.5, "doppler_range_hz": 123.0}
    values |= {"elevation_deg": 66.0} if name == "fading" else {}
    changes = {f"{name}__{key}": str(value) for key, value in {"model": model, **values}.items()}
    block = flowgraph(platform, example, **changes).get_block(name)
    assert block.is_valid(), block.get_error_messages()
    assert set(MODELS) <= set(block.params["model"].options)
    shown = {key: value for key, value in values.items() if block.params[key].hide != "all"}
    assert set(shown) == set(settings_of(model)) & set(values)
    scope = {"otfs": otfs, "self": SimpleNamespace(), **block.parent.namespace}
    made = eval(block.templates.render("make"), scope)
    setattr(scope["self"], name, made)
    for callback in block.get_callbacks():
        exec(callback, scope)
    assert (made._fading if name == "fading" else made._model) == otfs.phy.Fading(model, **shown)


@pytest.mark.parametrize("name", ["otfs_channel_sink", "otfs_error_rate_sink", "otfs_text_sink"])
def test_a_display_is_red_without_a_window(platform, name):
    block = flowgraph(platform, "paper_link").new_block(name)
    block.rewrite()
    block.validate()
    assert any("generate" in message for message in block.get_error_messages())


def test_every_example_compiles(programs):
    for example in EXAMPLES:
        program = programs / example.with_suffix(".py").name
        assert compile(program.read_text(), program, "exec")


@pytest.mark.parametrize(
    ("names", "frames"),
    [(["paper_link"], 20000), (["write_files", "read_files"], 2000), (["stages"], 100)],
)
def test_link_examples_run(programs, names, frames):
    counted, ser = link_report(programs, *names)
    assert counted == frames
    assert ser < 5e-4


def test_mimo_example(programs):
    lines = [line.replace(",", "").split() for line in run(programs, "otfs_mimo.py").splitlines()]
    assert [(words[2], 0 < float(words[5]) < 1e-3) for words in lines] == [("5000", True)] * 2


@pytest.mark.parametrize(
    ("changes", "correlation"),
    [
        ({"model": "EPA", "sample_rate": "1e6", "correlation": "high"}, "high"),
        ({"model": "sparse", "delay_range_us": "0.1", "correlation": "high"}, "low"),
        ({"model": "fixed", "fixed_paths": "[([[1, 0], [0, 1j]], 2, 0)]"}, None),
    ],
)
def test_other_channels_between_antennas(platform, changes, correlation):
    graph = flowgraph(platform, "mimo", **{f"channel__{k}": v for k, v in changes.items()})
    assert graph.is_valid(), graph.get_error_messages()
    made = eval(graph.get_block("channel").templates.render("make"), dict(graph.namespace))
    assert (made._model.antennas, getattr(made._model, "correlation", None)) == (
        (2, 2),
        correlation,
    )


def test_file_to_file_example(programs):
    run(programs, "otfs_file_to_file.py", "--source", ROOT / "LICENSE")
    assert Path(programs, "copy.txt").read_bytes() == (ROOT / "LICENSE").read_bytes()


@pytest.mark.parametrize("how", ["module", "path"])
def test_a_users_detector_goes_into_a_flowgraph(platform, tmp_path, how):
    text = (ROOT / "examples/my_detector.py").read_text()
    graph = flowgraph(platform, "stages")
    if how == "module":
        module = graph.new_block("epy_module")
        module.params["id"].set_value("mine")
        module.params["source_code"].set_value(text)
    own = (
        "mine.ConjugateGradient"
        if how == "module"
        else f'"{ROOT}/examples/my_detector.py:ConjugateGradient"'
    )
    graph.get_block("detector").params["own"].set_value(own)
    graph.rewrite()
    graph.validate()
    assert graph.is_valid(), graph.get_error_messages()
    platform.Generator(graph, str(tmp_path)).write()
    assert "ConjugateGradient" in (tmp_path / "otfs_stages.py").read_text()
    assert "5 of 5 packets" in run(tmp_path, "otfs_stages.py", "--frames", "5")


def dropped(graph, name):
    block = graph.new_block(f"otfs_{name}")
    block.params["id"].set_value(f"otfs_{name}_0")
    return block


@pytest.mark.parametrize(
    "name", [n for n, d in DEFINITIONS.items() if d["parameters"][0]["id"] == "profile"]
)
def test_a_block_as_dropped_has_a_profile_and_takes_one_by_name(platform, name):
    def make(graph):
        graph.rewrite()
        block.validate()
        faults = [text for text in block.get_error_messages() if "not connected" not in text]
        return faults or eval(block.params["profile"].to_code(), graph.namespace)

    graph = flowgraph(platform, "paper_link")
    block = dropped(graph, name)
    assert make(graph) == "default"
    dropped(graph, "profile").params["source"].set_value("narrow")
    assert make(graph) == otfs.link.Profile.load("narrow")
    block.params["profile"].set_value('"wide"')
    assert make(graph) == "wide"
    block.params["profile"].set_value('"nope"')
    assert isinstance(make(graph), list)


def test_a_generated_program_finds_the_profile_block_as_companion_does(platform, tmp_path):
    default = DEFINITIONS["receiver"]["parameters"][0]["default"]
    graph = flowgraph(platform, "file_to_file", receiver__profile=default)
    dropped(graph, "profile").params["source"].set_value("narrow")
    graph.rewrite()
    platform.Generator(graph, str(tmp_path)).write()
    script = "import otfs_file_to_file as m; print(repr(m.otfs_file_to_file().receiver._profile))"
    assert "500000 S/s" in run(tmp_path, "-c", script)


def test_frames_and_profiles_read_well_on_a_blocks_face(platform):
    """Companion shows str() of a value, and cuts it if label and value exceed 27 characters."""
    graph = flowgraph(platform, "stages")
    shown = {
        key: str(graph.get_block(block).params[key].get_evaluated())
        for block, key in [("modulator", "frame"), ("shaper", "profile")]
    }
    assert shown == {"frame": "128x32, prefix 25", "profile": "128x32 at 2 MS/s"}
