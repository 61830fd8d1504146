//! Configs as people type and paste them.

use dormer_config::{Config, Present};
use dormer_layout::Identity;

fn parse(text: &str) -> Result<Config, String> {
    Config::parse(text.as_bytes(), "f".as_ref(), None).map_err(|error| error.to_string())
}

#[test]
fn letter_case_never_matters_in_a_keyword() {
    let file = include_str!("every-key.toml");
    let keywords = ["ivi", "gntalloc", "idle", "main-and-stack", "while", "ends", "none", "de"];
    // Every key and header, apart from those of the bindings, and every value that is a keyword.
    let shout = |line: &str| {
        let parts = line.split('"').enumerate();
        let is_keyword = |index: usize, part| index.is_multiple_of(2) || keywords.contains(&part);
        let parts =
            parts.map(|(at, it)| if is_keyword(at, it) { it.to_uppercase() } else { it.into() });
        parts.collect::<Vec<_>>().join("\"") + "\n"
    };
    let shouted: String = file.lines().map(shout).collect();
    assert!(shouted.contains("MODE = \"IVI\"") && shouted.contains("WARM = TRUE"));
    let [mut found, expected] = [&shouted, file].map(|text| parse(text).unwrap());
    found.bindings.clone_from(&expected.bindings);
    assert_eq!(found, expected);

    let mixed = "[[Scene]]\nname = 'A'\n[[scene.Slot]]\nmatch = {}\n[[SCENE]]\nname = 'a'";
    let scenes = parse(mixed).unwrap().layout.scenes;
    assert_eq!(
        Vec::from_iter(scenes.iter().map(|it| (&*it.name, it.slots.len()))),
        [("A", 1), ("a", 0)]
    );
    let commands = |text: &str| {
        let bindings = parse(&format!("mode = 'kiosk'\n[bindings]\n{text}")).unwrap().bindings;
        Vec::from_iter(bindings.into_iter().map(|binding| binding.command))
    };
    assert_eq!(
        commands(
            "F1 = 'FOCUS Left'\nF2 = 'Layout NEXT'\nF3 = 'layout Grid'\nF4 = 'Launch Foot -T A'"
        ),
        commands(
            "F1 = 'focus left'\nF2 = 'layout next'\nF3 = 'layout grid'\nF4 = 'launch Foot -T A'"
        ),
    );
    assert_eq!(parse("[[camera]]\ndevice = 'Test'"), parse("[[camera]]\ndevice = 'test'"));
}

#[test]
fn names_keep_their_case() {
    for text in ["[Domains]\nMode = 1", "DOMAINS = { Mode = 1 }", "domains.Mode = 1"] {
        assert_eq!(parse(text).unwrap().domains, [(1, "Mode".into())].into());
    }
    let config = parse("[[output]]\nmode = '64X64'\ninputs = [\n'Pen',\n]\nname = 'True'").unwrap();
    assert_eq!(config.output("True").inputs, ["Pen"]);
}

#[test]
fn a_mistake_of_an_editor_or_a_web_page_gets_its_real_cause() {
    for (text, expected) in [
        ("mode =\u{a0}\"kiosk\"", "f:1:7: this is a no-break space, U+00A0; type a plain space"),
        ("[tiled]\n\u{a0}\u{a0}gap = 2", "f:2:1: this is a no-break space"),
        ("mode = 'kiosk'\u{a0}", "f:1:15: this is a no-break space"),
        (
            "mode = 'kiosk\u{200b}'",
            "did you mean `kiosk`? (it has an invisible character, U+200B; delete it)",
        ),
        ("mode = “kiosk”", "f:1:8: this is a typographic quote, U+201C; type a straight one"),
        ("mode = \"kiosk”", "(it has a typographic quote, U+201D"),
        ("guests.max–buffers = 2", "f:1:11: this is a typographic dash, U+2013"),
        ("mode ＝ 'kiosk'", "this is a full-width character"),
        ("mode = &quot;kiosk&quot;", "an HTML entity"),
        ("<!DOCTYPE html>", "this is HTML"),
        ("{\\rtf1\\ansi", "this is rich text"),
        ("```toml\nmode = 'kiosk'", "f:1:1: this is the fence of a Markdown code block"),
        ("; the mode\nmode = 'kiosk'", "a comment starts with `#`"),
        ("// the mode", "a comment starts with `#`"),
        ("mode: kiosk", "write `key = value`"),
        ("[output]\nname = 'a'", "f:1:1: there can be many of these, so write `[[output]]`"),
        ("[output]\nname = 'a'\n[output]\nname = 'b'", "f:1:1: there can be many of these"),
        (
            "[[scene]]\nname = 'a'\n[Scene.slot]",
            "f:3:1: there can be many of these, so write `[[scene.slot]]`",
        ),
        ("camera = { device = 'test' }", "there can be many of these, so put it in a list"),
        ("[[guests]]", "there is only one of these, so write `[guests]`"),
        ("[[scene.slot]]\nmatch = {}", "a slot belongs to a scene"),
        ("tiled.bar = 'False'", "f:1:13: write this value without quotes"),
        ("tiled.gap = \"4\"", "write this value without quotes"),
        // Here they are meant, and the fault is another.
        (
            "rule = [{ match.app-id = '“a”', workspace = 10 }] # –",
            "f:1:45: 10 is not between 1 and 9",
        ),
    ] {
        let error = parse(text).unwrap_err();
        assert!(error.contains(expected), "{text}\n\n{error}");
    }
    assert!(parse(&format!("a = {}", "[".repeat(100_000))).is_err());
}

#[test]
fn a_file_is_blank_if_it_has_no_value() {
    let is_blank = |text| parse(text).unwrap().is_blank;
    assert!(is_blank("") && is_blank("# mode = 'kiosk'\n[tiled]") && is_blank("output = []"));
    assert!(!is_blank("mode = 'tiled'") && !is_blank("[tiled]\ngap = 8"));
}

#[test]
fn a_section_of_another_mode_and_a_name_that_matches_nothing_get_a_warning() {
    let warnings = |text: &str, present: Option<Present>| {
        let config = parse(text).unwrap();
        config.warnings(&present.unwrap_or_else(|| Present::on_any_machine(&config)))
    };
    for (text, expected) in [
        (
            "mode = 'tiled'\n[[scene]]\nname = 'a'",
            "[[scene]] has no effect in tiled mode; it is for ivi mode",
        ),
        (
            "mode = 'kiosk'\ntiled.gap = 1",
            "[tiled] has no effect in kiosk mode; it is for tiled mode",
        ),
        ("[[output]]\nname = 'HDMI-2'", "no output is called `HDMI-2`; did you mean `HDMI-A-2`?"),
        ("[[output]]\nname = 'dp-1'", "no output is called `dp-1`; did you mean `DP-1`?"),
        ("[[rule]]\nmatch.camera = 'rear'", "no camera is called `rear`"),
        (
            "domains.map = 1\n[[rule]]\nmatch.domain = 'Map'",
            "no domain is called `Map`; did you mean `map`?",
        ),
    ] {
        assert_eq!(warnings(text, None), [expected]);
    }

    let guest = |name: &str| Identity { domain: Some(name.into()), ..Identity::default() };
    let present = Present {
        outputs: vec!["DP-1".into()],
        input_devices: vec!["Touch panel".into()],
        tiles: ["guest1", "media", "car"].map(guest).into(),
        ..Present::default()
    };
    let text = "output = [{ name = 'DP-1', inputs = ['Touch Panel', 'Pen'] }]\n\
        rule = [{ match.domain = 'guest2' }, { match.domain = 'meida' }, { match.domain = 'cam' }]";
    let expected = [
        "no input device is called `Touch Panel`; did you mean `Touch panel`?",
        "no domain is called `meida`; did you mean `media`?",
    ];
    assert_eq!(warnings(text, Some(present)), expected);
}
