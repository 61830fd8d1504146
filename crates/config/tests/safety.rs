//! Safe defaults, and safety-critical slots that could never show.

use std::time::Duration;

use dormer_config::{Command, Config, Present};
use dormer_layout::Mode;

const CAMERA: &str = "camera = [{ name = 'rear', device = 'test' }]\n";
const OUTPUT: &str = "output = [{ name = 'DP-1', mode = '1280x720' }]\n";

fn parse(text: &str) -> Result<Config, String> {
    Config::parse(text.as_bytes(), "f".as_ref(), None).map_err(|error| error.to_string())
}

fn scene(slots: &[&str]) -> String {
    format!("[[scene]]\nname = 'a'\nslot = [{{ {} }}]", slots.join(" }, { "))
}

#[test]
fn scenes_without_a_mode_mean_ivi_mode_and_a_critical_slot_has_a_timeout() {
    let slots = [
        "match = {}, safety-critical = true, rect = [0, 0, 9, 9]",
        "match = {}, safety-critical = true, rect = [9, 0, 9, 9], timeout-ms = 0",
        "match = {}",
        "match = {}, timeout-ms = 250",
    ];
    let layout = parse(&scene(&slots)).unwrap().layout;
    assert_eq!(layout.mode, Mode::Ivi);
    let timeouts = Vec::from_iter(layout.scenes[0].slots.iter().map(|slot| slot.timeout));
    assert_eq!(
        timeouts,
        [Some(1000), None, None, Some(250)].map(|it| it.map(Duration::from_millis))
    );
    assert_eq!(
        parse(&format!("mode = 'tiled'\n{}", scene(&slots))).unwrap().layout.mode,
        Mode::Tiled
    );
}

#[test]
fn a_critical_slot_that_can_never_show_is_refused_with_the_cause() {
    let hidden = "camera = [{ name = 'rear', device = 'test', tile = false }]\n";
    let disabled = "output = [{ name = 'DP-1', enabled = false }]\n";
    let turned = "output = [{ name = 'DP-1', mode = '1280x720', rotation = 90 }]\n";
    for (head, slot, cause) in [
        (hidden, "match.camera = 'rear'", "has `tile = false`"),
        (CAMERA, "match = { camera = 'rear', domain = 'a' }", "keep only `camera`"),
        ("", "match = { app-id = 'a', ivi-id = 1 }", "has no `unique-id` or `ivi-id`"),
        ("", "match = { unique-id = '2', ivi-id = 1 }", "these differ"),
        ("", "match.domain = ''", "is empty"),
        (disabled, "match = {}, output = 'DP-1'", "on DP-1, which is disabled"),
        (
            OUTPUT,
            "match = {}, output = 'DP-1', rect = [1280, 0, 9, 9]",
            "outside DP-1, which is 1280x720",
        ),
        (
            turned,
            "match = {}, output = 'DP-1', rect = [720, 0, 9, 9]",
            "outside DP-1, which is 720x1280",
        ),
    ] {
        parse(&format!("{head}{}", scene(&[slot]))).unwrap();
        let critical = format!("{slot}, safety-critical = true");
        let refusal = parse(&format!("{head}{}", scene(&[&critical]))).unwrap_err();
        assert!(refusal.contains(cause), "{refusal}");
    }
}

#[test]
fn a_slot_that_cannot_be_seen_gets_a_warning() {
    let left = "match = {}, safety-critical = true, rect = [0, 0, 640, 720]";
    let right = "match = {}, safety-critical = true, rect = [640, 0, 640, 720]";
    let named = format!("{left}, output = 'DP-1'");
    let off = "match = {}, safety-critical = true, rect = [1280, 0, 9, 9]";
    for (slots, fault) in [
        (&["match = {}", left][..], None),
        (&["match = {}", left, right], Some("a safety-critical slot covers it")),
        (
            &["match = {}, rect = [9, 9, 9, 9], order = 5", left],
            Some("a safety-critical slot covers it"),
        ),
        (&[left, &named], Some("another safety-critical slot is in its way")),
        (&[off], Some("it is outside DP-1")),
    ] {
        let config = parse(&format!("{OUTPUT}{}", scene(slots))).unwrap();
        let expected = fault.map(|it| format!("slot 1 of the scene `a` cannot be seen: {it}"));
        assert_eq!(config.warnings(&Present::on_any_machine(&config)), Vec::from_iter(expected));
    }
}

#[test]
fn the_lock_and_the_terminal_are_offered_only_where_somebody_has_logged_in_or_the_file_says_so() {
    let offers = |text: &str, is_service: bool| {
        let mut config = parse(text).unwrap();
        if is_service {
            config.withdraw_login_defaults();
        }
        let launches = config.bindings.iter().any(|it| matches!(it.command, Command::Launch(_)));
        (config.offers_lock, launches)
    };
    let named = "session.locker = 'x'\nbindings.'Super+Return' = 'launch foot'";
    assert_eq!(offers("", false), (true, true));
    assert_eq!(offers("", true), (false, false));
    assert_eq!(offers(named, true), (true, true));
    assert_eq!(offers("mode = 'kiosk'", false), (false, false));
    assert_eq!(offers("mode = 'kiosk'\nsession.locker = 'x'", false), (true, false));

    let kiosk = parse("mode = 'kiosk'\nbindings.'Super+L' = 'lock'").unwrap();
    assert!(kiosk.warnings(&Present::default())[0].contains("until `session.locker` names"));
}
