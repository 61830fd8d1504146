//! The messages as other programs know them. A change may add to these, and may alter none.

use dormer_ipc::{
    Event, ExtendedRequest, FullStatus, Reply, Request, RestartOptions, Screenshot, Status,
};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

#[track_caller]
fn assert_round_trip<T: Serialize + DeserializeOwned>(message: &Value) {
    let parsed: T = serde_json::from_value(message.clone()).unwrap();
    assert_eq!(&serde_json::to_value(parsed).unwrap(), message);
}

#[test]
fn requests_and_replies_keep_their_form() {
    assert_round_trip::<Vec<Request>>(&json!([
        {"request": "status"},
        {"request": "screenshot", "tile": "work/main", "output": "DP-1"},
        {"request": "focus", "tile": "work/main"},
        {"request": "scene", "name": "drive"},
        {"request": "reload"},
        {"request": "events"},
    ]));
    assert_round_trip::<Vec<Reply<Screenshot>>>(&json!([{"ok": {"png": "AA=="}}, {"error": "no"}]));
}

#[test]
fn a_restart_is_forced_only_if_it_says_so() {
    let plain = json!({"request": "restart"});
    assert_round_trip::<ExtendedRequest>(&plain);
    for (message, force) in [(plain, false), (json!({"request": "restart", "force": true}), true)] {
        assert_eq!(ExtendedRequest::deserialize(&message).unwrap(), ExtendedRequest::Restart);
        assert_eq!(RestartOptions::deserialize(&message).unwrap().force, force);
    }
}

#[test]
fn events_keep_their_form() {
    assert_round_trip::<Vec<Event>>(&json!([
        {"event": "tile_added", "tile": "foot"},
        {"event": "tile_removed", "tile": "foot"},
        {"event": "output_added", "output": "DP-1"},
        {"event": "output_removed", "output": "DP-1"},
        {"event": "focus_changed", "tile": null},
        {"event": "scene_changed", "scene": "drive"},
        {"event": "signal_lost", "camera": "rear", "reason": "it was unplugged"},
        {"event": "signal_restored", "camera": "rear"},
        {"event": "tile_stalled", "tile": "work/main"},
        {"event": "tile_resumed", "tile": "work/main"},
        {"event": "trigger_device_lost", "device": "/dev/input/event3", "reason": "it has gone"},
        {"event": "trigger_device_restored", "device": "/dev/input/event3"},
        {"event": "notice", "heading": "A heading", "text": "A text"},
        {"event": "reloaded", "error": null},
    ]));
}

#[test]
fn the_status_keeps_its_form() {
    let output = json!({
        "name": "DP-1", "width": 640, "height": 480, "x": 0, "y": 0, "rotation": 90, "scale": 1.5,
        "refresh_hz": 60.0, "active": true, "frames": 9, "scanout_frames": 1,
    });
    let guest = json!({
        "name": "work", "domain": 1, "devices": [{"kind": "vdispl", "number": 0, "state": "Connected"}],
        "buffers": 2, "bytes": 8192, "max_buffers": 64, "max_bytes": 16384, "rate_hz": 60,
        "missed": 0, "latency_us": 900, "overwritten_events": 0, "last_error": null,
    });
    let cameras = ["idle", "starting", "live", "lost"].map(|signal| {
        json!({
            "name": "rear", "device": "test", "signal": signal, "reason": null, "frames": 1, "watchers": 1,
            "capture": {"format": "YUYV", "width": 64, "height": 48, "rate_hz": 30.0},
        })
    });
    let kinds =
        [("guest", "scanout"), ("camera", "dmabuf"), ("window", "mapped"), ("vbva", "mapped")];
    let tiles = kinds.map(|(kind, path)| {
        json!({
            "name": "work/main", "kind": kind, "visible": true, "focused": false, "output": "DP-1",
            "rect": {"x": 0, "y": 0, "width": 64, "height": 48}, "path": path, "reason": null,
            "frames": 1, "missed": 0, "rate_hz": 60, "latency_us": 900, "shown_since_ns": 5,
            "uploaded_bytes": 0, "source": "displif", "domain": "work", "app_id": null, "ivi_id": 7,
            "picture_width": 64, "picture_height": 48, "stalled": false,
        })
    });
    let mut older = tiles[0].clone();
    for key in
        ["source", "domain", "app_id", "ivi_id", "picture_width", "picture_height", "stalled"]
    {
        older.as_object_mut().unwrap().remove(key).unwrap();
    }
    serde_json::from_value::<dormer_ipc::Tile>(older).unwrap();
    assert_round_trip::<Status>(&json!({
        "mode": "ivi", "scene": "drive", "renderer": "gl",
        "outputs": [output], "guests": [guest], "cameras": cameras, "tiles": tiles,
    }));
}

#[test]
fn later_additions_keep_their_form_and_an_older_dormer_may_leave_them_out() {
    let mut status = json!({
        "mode": "kiosk", "scene": null, "renderer": "gl",
        "outputs": [], "guests": [], "cameras": [], "tiles": [],
    });
    let older: FullStatus = serde_json::from_value(status.clone()).unwrap();
    assert_eq!((older.graphics, older.config), Default::default());
    assert_eq!(older.consoles, []);
    assert_round_trip::<Vec<dormer_ipc::ExtendedRequest>>(&json!([
        {"request": "restart"},
        {"request": "switch_console", "domain": "work"},
        {"request": "wayland_socket", "domain": "work"},
    ]));

    status["graphics"] = json!({
        "driver": "virgl", "device": "/dev/dri/card0",
        "routes": [{"name": "export", "reason": null}],
        "monitors": [{
            "name": "DP-1", "buffers": "gbm", "reason": null, "copied_bytes": 0, "planes": 2, "hardware_cursor": true,
        }],
    });
    status["config"] = json!({
        "path": "/etc/dormer/config.toml", "refusal": "a typo", "is_last_good": true, "warnings": ["a name"],
    });
    status["session"] = json!({"locked": true, "asleep": ["DP-1"], "urgent": ["foot"], "notice": "A heading", "notice_text": "A text"});
    status["consoles"] = json!([{"domain": "work", "reason": "its server is not running"}]);
    status["picture_ages"] = json!([{"camera": "rear", "captured_ns": 9, "age_us": 12000}]);
    status["lost_trigger_devices"] = json!({"/dev/input/event3": "it has no SW_DOCK"});
    assert_round_trip::<FullStatus>(&status);
    assert_eq!(serde_json::from_value::<Status>(status).unwrap(), older.status);
}
