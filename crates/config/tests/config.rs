use std::path::Path;

use dormer_config::{Colour, Command, Config, Hide, InputCode, VideoMode};
use dormer_layout::{Action, Mode, Rect, Rotation};

const SAMPLE: &str = r##"# Größe
mode = "ivi"
[[output]]
name = "Ausgang-ä"
mode = "1920x720@59.94"
rotation = 270
scale = 2
[[rule]]
match = { domain = "work" }
colour = "#10a0FF"
[[scene]]
name = "drive"
[[scene.slot]]
match = { ivi-id = 2000 }
rect = [0, 0, 960, 720]
[[trigger]]
scene = "drive"
device = "/dev/input/gear"
code = "SW_DOCK"
"##;

fn parse(bytes: impl AsRef<[u8]>) -> Result<Config, String> {
    Config::parse(bytes.as_ref(), Path::new("etc/d.toml"), None).map_err(|error| error.to_string())
}

#[test]
fn values_arrive_as_written() {
    let config = parse(SAMPLE).unwrap();
    let output = config.output("Ausgang-ä");
    assert_eq!(output.mode, Some(VideoMode { width: 1920, height: 720, hertz: Some(59.94) }));
    assert_eq!((output.rotation, output.scale), (Some(Rotation::ThreeQuarters), 2.0));
    assert_eq!(config.colours[0].1, Colour([0x10, 0xa0, 0xff]));
    assert_eq!(
        config.layout.scenes[0].slots[0].rect,
        Some(Rect { x: 0, y: 0, width: 960, height: 720 })
    );
    assert_eq!(config.switches[0].code, InputCode::Switch(5));
    let picture = parse("kiosk.holding-picture = 'logo.png'").unwrap().holding_picture;
    assert_eq!(picture.unwrap(), Path::new("etc/logo.png"));
}

#[test]
fn a_file_with_every_key_of_the_first_format_opens() {
    let Config { guests, layout, outputs, cameras, switches, .. } =
        parse(include_str!("every-key.toml")).unwrap();
    assert_eq!((guests.max_devices, guests.max_megapixels_per_second), (12, 900));
    assert_eq!([outputs.len(), cameras.len(), switches.len(), layout.rules.len()], [1; 4]);
    assert_eq!([layout.scenes.len(), layout.triggers.len()], [2; 2]);
    assert!(layout.scenes[1].slots[0].safety_critical);
}

#[test]
fn the_sessions_and_the_input_devices_keys_are_read_in_any_case_and_checked() {
    let text = "[Session]\nstart = ['Bar']\nblank-after-seconds = 60\n[tiled]\nfullscreen = 'Output'\n\
        [[input]]\ntype = 'TouchPad'\nspeed = -1\nscroll-method = 'Edge'\ncalibration = [1, 0, 0, 0, 1, 0]";
    let Config { session, inputs, fullscreen, .. } = parse(text).unwrap();
    assert_eq!((session.start, session.blank_after_seconds), (vec!["Bar".into()], 60.0));
    assert_eq!((inputs[0].speed, fullscreen), (Some(-1.0), dormer_config::Fullscreen::Output));
    let is_for = |kind| inputs[0].is_for("any", "/dev/null".as_ref(), &[kind]);
    assert_eq!(
        [dormer_config::InputKind::Touchpad, dormer_config::InputKind::Mouse].map(is_for),
        [true, false]
    );
    for (text, words) in [
        ("[[input]]\nspeed = 2", "from -1"),
        ("[input]\ntap = true", "two brackets"),
        ("[wayland]\ndomain-sockets = ['a/b']", "cannot be a domain"),
    ] {
        let error = parse(text).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let windows = SAMPLE.replace('\n', "\r\n");
    let marked = format!("\u{feff}{windows}");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    for bytes in [
        windows.clone().into_bytes(),
        marked.clone().into_bytes(),
        SAMPLE.replace('\n', "\r").into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
    ] {
        assert_eq!(parse(bytes), parse(SAMPLE));
    }
}

#[test]
fn a_legacy_code_page_passes_in_a_comment_and_is_refused_in_a_value() {
    assert_eq!(parse(b"# Gr\xf6\xdfe\nmode = 'kiosk'").unwrap().layout.mode, Mode::Kiosk);
    assert!(
        parse(b"\n[[scene]]\nname = 'r\xfcck'")
            .unwrap_err()
            .starts_with("etc/d.toml:3:10: this is not UTF-8")
    );
}

#[test]
fn domains_are_named_by_id_and_no_name_or_id_is_ambiguous() {
    let domains = parse("[domains]\nmap = 2\n'dom-U.1' = 32751").unwrap().domains;
    assert_eq!(domains, [(2, "map".into()), (32751, "dom-U.1".into())].into());
    for (entries, error) in [
        ("a = 1\nb = 1", "3:5: domain 1 is also named `a`"),
        ("a = -1", "2:5: a domain's id is from 0 to 32751"),
        ("a = 32752", "2:5: a domain's id is from 0 to 32751"),
        ("1 = 2", "2:1: give it a name"),
        ("1 = 'cluster'", "2:5: a domain's id is from 0 to 32751"),
        ("dom7 = 2", "2:1: give it a name"),
        ("'a/b' = 2", "2:1: give it a name"),
        ("'' = 2", "2:1: give it a name"),
    ] {
        let found = parse(format!("[domains]\n{entries}")).unwrap_err();
        assert!(found.starts_with(&format!("etc/d.toml:{error}")), "{found}");
    }
}

#[test]
fn an_error_points_at_its_line_and_suggests_the_key() {
    let expected = "\
etc/d.toml:3:3: unknown key `max_bufers`; did you mean `max-buffers`?
    3 |   max_bufers = 3
      |   ^^^^^^^^^^";
    assert_eq!(parse("[guests]\n\n  max_bufers = 3").unwrap_err(), expected);
}

#[test]
fn each_mistake_is_named_with_its_fix() {
    const SLOT: &str = "[[scene]]\nname = 'a'\n[[scene.slot]]\nmatch = {}\n";
    let twice = format!(
        "{SLOT}safety-critical = true\n[[scene.slot]]\nmatch = {{}}\nsafety-critical = true"
    );
    for (text, expected) in [
        ("mode = 'kisok'", "1:8: unknown value `kisok`; did you mean `kiosk`?"),
        ("mode = 'ivi'", "ivi mode needs a [[scene]]"),
        ("zzz = 1", "1:1: unknown key `zzz`; choose from `mode`, `guests`"),
        ("guests.max-buffers = -1", "1:22: -1 is not between 1 and 4096"),
        ("[keyboard]\nlayout = 'klingon'", "1:1: XKB has no such keyboard"),
        ("[[output]]\nscale = 2", "1:1: missing key `name`"),
        ("[[output]]\nname = 'a'\nscale = nan", "3:9: NaN is not between 0.5 and 8"),
        ("[[output]]\nname = 'a'\n[[output]]\nname = 'a'", "3:1: `a` is set up twice"),
        (
            "[[rule]]\nmatch = { domian = 'a' }",
            "2:11: unknown key `domian`; did you mean `domain`?",
        ),
        ("[[rule]]\nmatch = {}\ncolour = 'red'", "3:10: write a colour like"),
        ("[bindings]\n'Supr+A' = 'quit'", "2:1: unknown modifier `Supr`; did you mean `Super`?"),
        ("[bindings]\n'Alt+Retrun' = 'quit'", "2:1: unknown key `retrun`"),
        ("[bindings]\nF1 = 'lauch foot'", "2:6: unknown command `lauch`; did you mean `launch`?"),
        ("[bindings]\nF1 = 'workspace 10'", "2:6: `workspace` takes a number from 1 to 9"),
        ("[bindings]\nF1 = 'quit'\nf1 = 'help'", "3:1: these keys are bound twice"),
        ("[bindings]\n'Super+Esc' = 'none'", "no key is left for `release-pointer`"),
        (&format!("{SLOT}rect = [0, 0, 0, 5]"), "5:8: write a rectangle as"),
        (&format!("{SLOT}rotation = 45"), "5:12: a rotation is 0, 90, 180 or 270"),
        (
            &format!("{SLOT}safety-critical = true\nopacity = 0.5"),
            "3:1: a safety-critical slot is opaque",
        ),
        ("[[camera]]\nname = 'a'", "1:1: missing key `device`"),
        ("[[camera]]\ndevice = ' '", "1:1: give it a `device`"),
        (
            "[[camera]]\ndevice = 'test'\nformat = 'mjpeg'",
            "3:10: unknown format `mjpeg`; did you mean `MJPG`?",
        ),
        (
            "camera = [{ device = 'test' }, { device = 'test' }]",
            "1:32: there is a camera of this name",
        ),
        (
            "camera = [{ device = 'x9' }, { name = 'b', device = '/dev/x9' }]",
            "another camera has this device",
        ),
        (
            "camera = [{ name = 'rear', device = 'test' }]\n[[scene]]\nname = 'a'\n[[scene.slot]]\nmatch.camera = 'raer'",
            "4:1: unknown camera `raer`; did you mean `rear`?",
        ),
        (&twice, "6:1: this would cover another safety-critical slot"),
        (&format!("{SLOT}[[scene]]\nname = 'a'"), "6:8: there is a scene of this name already"),
        (&format!("{SLOT}[[trigger]]\nscene = 'b'"), "6:9: unknown scene `b`; choose from `a`"),
        (&format!("{SLOT}[[trigger]]\nscene = 'a'\ncode = 'KEY_R'"), "5:1: give a trigger either"),
        (&format!("{SLOT}[[trigger]]\nscene = 'a'\ncode = 'R'"), "7:8: unknown code `R`"),
    ] {
        let error = parse(text).unwrap_err();
        assert!(error.contains(expected), "{text}\n\n{error}");
    }
}

#[test]
fn defaults_follow_the_mode_and_bindings_replace_them_one_by_one() {
    let kiosk = Config::load(None, Some(Mode::Kiosk)).unwrap();
    assert_eq!((kiosk.bindings.len(), kiosk.hide_cursor, kiosk.bar), (0, Hide::Idle, false));
    assert!(!kiosk.wayland.screen_capture && !kiosk.wayland.virtual_input);

    let tiled = parse("[bindings]\n'super + q' = 'none'\n'Win+F' = 'launch a  b'").unwrap();
    let command = |keys: &str| {
        let chord = keys.parse().unwrap();
        tiled
            .bindings
            .iter()
            .find(|binding| binding.chord == chord)
            .map(|binding| binding.command.clone())
    };
    assert_eq!(command("Super+Q"), None);
    assert_eq!(command("Super+F"), Some(Command::Launch("a  b".into())));
    assert_eq!(command("Shift+Super+3"), Some(Command::Layout(Action::MoveToWorkspace(3))));
}

#[test]
fn a_camera_in_a_critical_slot_keeps_its_controls_unless_the_file_says_otherwise() {
    let locks = |extra: &str, critical: bool| {
        let slot = format!("{{ match.camera = 'rear', safety-critical = {critical} }}");
        let camera = format!("[[camera]]\nname = 'rear'\ndevice = 'test'\n{extra}");
        let config = parse(format!("{camera}\n[[scene]]\nname = 'a'\nslot = [{slot}]")).unwrap();
        config.cameras[0].is_locked(&config.layout.scenes)
    };
    assert!(locks("", true) && locks("guest-controls = false", false));
    assert!(!locks("", false) && !locks("guest-controls = true", true));
}

#[test]
fn the_command_line_names_a_camera_of_the_file_or_adds_one() {
    let mut config = parse("[[camera]]\nname = 'rear'\ndevice = 'x8'\ntile = false").unwrap();
    ["/dev/x8", "rear", "/dev/x9", "x9"].into_iter().for_each(|it| config.show_camera(it));
    let shown: Vec<_> = config.cameras.iter().map(|it| (it.name.as_str(), it.tile)).collect();
    assert_eq!(shown, [("rear", true), ("x9", true)]);
}

#[test]
fn an_endless_file_is_refused_and_the_limit_is_named() {
    let error = Config::load(Some("/dev/zero".as_ref()), None).unwrap_err().to_string();
    assert!(error.starts_with("/dev/zero: it is over 1 MiB"), "{error}");
}

#[test]
fn one_bad_byte_in_a_value_is_found_among_many_in_comments() {
    let comment = [b"# ".as_slice(), &[0xe9; 50_000], b"\n"].concat();
    let file = [&comment, b"kiosk.holding-picture = '\xe9'\n".as_slice(), &comment].concat();
    let error = Config::parse(&file, "f".as_ref(), None).unwrap_err().to_string();
    assert!(error.starts_with("f:2:26: this is not UTF-8"), "{error}");
}

#[test]
fn zero_copy_routes_are_on_and_caches_are_cleaned_unless_the_file_says_otherwise() {
    let read = |text| {
        let graphics = parse(text).unwrap().graphics;
        [graphics.export_grants, graphics.scanout, graphics.cache_coherent]
    };
    assert_eq!(read(""), [true, true, false]);
    let text = "[graphics]\nexport-grants = false\nscanout = false\ncache-coherent = true";
    assert_eq!(read(text), [false, false, true]);
}

#[test]
fn a_rotation_of_zero_differs_from_none_so_that_it_can_overrule_the_panel() {
    let config = parse("output = [{ name = 'a', rotation = 0 }, { name = 'b' }]").unwrap();
    assert_eq!(["a", "b"].map(|name| config.output(name).rotation), [Some(Rotation::None), None]);
}

#[test]
fn a_decoders_input_standard_and_aspect_are_read_as_people_write_them() {
    let camera = |keys: &str| {
        parse(format!("[[camera]]\ndevice = 'video0'\n{keys}"))
            .map(|mut it| it.cameras.remove(0).capture)
    };
    let named =
        camera("input = 'S-Video 0'\nstandard = 'Ntsc'\naspect = '16:9'\ndetect-freeze = true")
            .unwrap();
    assert_eq!(named.input.unwrap().to_string(), "\"S-Video 0\"");
    assert_eq!(
        (named.standard.unwrap().0, named.aspect, named.detects_freeze),
        (0xb000, Some(16.0 / 9.0), true)
    );
    let numbered = camera("input = 2\nstandard = 'auto'\naspect = 1.5").unwrap();
    assert_eq!(
        (numbered.input.unwrap().to_string(), numbered.standard, numbered.aspect),
        ("2".into(), None, Some(1.5))
    );
    for (keys, advice) in [
        ("standard = 'NSTC'", "`NTSC`"),
        ("aspect = '4:0'", "such as \"4:3\""),
        ("input = -1", "v4l2-ctl --list-inputs"),
    ] {
        assert!(camera(keys).unwrap_err().contains(advice), "{keys}");
    }
}
