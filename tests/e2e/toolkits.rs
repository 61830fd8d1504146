//! GTK, Qt, Chromium and Firefox each go through a text field, a menu and a dialog, in every mode.

use std::fs;
use std::process::Stdio;

use dormer_ipc::Tile;
use image::RgbImage;

use crate::fixture::*;
use crate::own_client::{BUTTON_LEFT, BUTTON_RIGHT, Mouse};

const SIZE: &str = "--size 1400x900";
const IVI: &str = "mode = 'ivi'\n[[scene]]\nname = 'a'\nslot = [\
    { match = {}, rect = [100, 20, 760, 520] },\
    { match.domain = 'cluster', rect = [1100, 0, 300, 900], safety-critical = true, timeout-ms = 0 }]\n";
/// A text field that fills the page, and keys that open a file chooser.
const PAGE: &str = "<!doctype html><title>page</title><body style='margin:0'>\
    <input type=file hidden id=file><textarea style='width:100vw;height:100vh;background:#fffff0' \
    onkeydown='if (event.key == `F8`) file.click()'></textarea>";
/// The colour of that field.
const IVORY: [u8; 3] = [0xff, 0xff, 0xf0];
const IN_FIELD: (i32, i32) = (500, 400);
/// No name resolves, so it reaches no other machine.
pub const CHROMIUM: &str = "chromium --no-sandbox --disable-gpu --no-first-run --no-proxy-server \
    --disable-background-networking --host-resolver-rules=MAP*~NOTFOUND --test-type";
const FIREFOX_SETTINGS: &str = "user_pref('datareporting.policy.dataSubmissionEnabled', false);\
    user_pref('browser.aboutwelcome.enabled', false); user_pref('network.dns.disabled', true);\
    user_pref('termsofuse.bypassNotification', true); user_pref('browser.preonboarding.enabled', false);";

fn start(session: &Session, line: &str) -> Process {
    fs::write(session.home.path("page.html"), PAGE).unwrap();
    fs::create_dir(session.home.path("profile")).unwrap();
    fs::write(session.home.path("profile/user.js"), FIREFOX_SETTINGS).unwrap();
    let mut command =
        session.command(&line.replace("HOME", &session.home.path("").to_string_lossy()));
    command.envs([
        ("XDG_SESSION_TYPE", "wayland"),
        ("QT_QPA_PLATFORM", "wayland"),
        ("NO_AT_BRIDGE", "1"),
    ]);
    Process(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().expect(line))
}

/// Waits for a window to have the keyboard, which is not the one called `other`.
#[track_caller]
fn focused_window(session: &Session, other: &str) -> Tile {
    let is_it = |tile: &Tile| tile.focused && tile.path.is_some() && tile.name != other;
    session
        .wait_for("a window", |it| it.tiles.iter().any(is_it))
        .tiles
        .into_iter()
        .find(is_it)
        .unwrap()
}

/// Clicks into the field, types and copies, and waits for that text on the clipboard.
#[track_caller]
fn type_text(session: &Session, mouse: &mut Mouse, text: &str) {
    mouse.point_at((IN_FIELD.0 as u32, IN_FIELD.1 as u32));
    mouse.click(BUTTON_LEFT);
    session.run(&format!("wtype {text} -M shift -k Home -m shift -M ctrl c -m ctrl")).unwrap();
    eventually(text, || {
        let copied = session.run("wl-paste --no-newline");
        if copied.as_ref().is_ok_and(|it| it.contains(text)) { Ok(()) } else { Err(copied) }
    });
}

/// Counts beside the click and below the text, where a program that catches up draws little.
fn changed_rows(before: &RgbImage, after: &RgbImage) -> usize {
    let has_changed = |y: &u32| (480..600).any(|x| before[(x, *y)] != after[(x, *y)]);
    (220..before.height()).filter(has_changed).count()
}

fn go_through(line: &str, field_colour: [u8; 3], dialog_keys: &str) {
    for mode in ["", "mode = 'kiosk'\n", IVI] {
        let session = Session::start(&format!("{mode}{VIRTUAL_INPUT}"), SIZE);
        let (_program, mut mouse) = (start(&session, line), Mouse::plug(&session));
        let name = focused_window(&session, "").name;
        session.expect_pixels(&[(IN_FIELD, field_colour)]);
        type_text(&session, &mut mouse, "first");

        mouse.point_at((500, 450));
        let (before, old_width) = (session.screenshot(None, None), session.tile(&name).rect.width);
        let expect_rows = |what, is_right: fn(usize) -> bool| {
            eventually(what, || {
                let rows = changed_rows(&before, &session.screenshot(None, None));
                if is_right(rows) { Ok(()) } else { Err(rows) }
            })
        };

        mouse.click(BUTTON_RIGHT);
        expect_rows("the menu", |rows| rows > 120);
        // In the small slot, the menu has to leave its window to be whole.
        if mode == IVI {
            eventually("the menu's foot", || {
                let screen = session.screenshot(None, None);
                (screen[(560, 545)].0 != BLACK).then_some(()).ok_or(())
            });
        }
        session.run("wtype -k Escape").unwrap();
        expect_rows("the menu to go", |rows| rows < 110);

        session.run(&format!("wtype {dialog_keys}")).unwrap();
        let dialog = focused_window(&session, &name).name;
        eventually("the dialog to float", || {
            let (parent, [x, y, width, height]) =
                (session.tile(&name), rect_of(&session.tile(&dialog)));
            let own = session.screenshot(Some(&dialog), None);
            let middle = own[(own.width() / 2, own.height() / 2)].0;
            has_pixels(
                &session.screenshot(None, None),
                &[((x + width / 2, y + height / 2), middle)],
                0,
            )?;
            let floats = parent.visible
                && parent.rect.width >= old_width
                && own.dimensions() == (width as u32, height as u32);
            let is_clear = y > 0 && (mode != IVI || x + width < 1100);
            if floats && is_clear {
                Ok(())
            } else {
                Err(format!(
                    "{:?} at {x},{y} {width}x{height} over {:?}",
                    own.dimensions(),
                    parent.rect
                ))
            }
        });
        session.run("wtype -k Escape").unwrap();
        session.wait_for("the dialog to take Escape", |it| it.tile(&dialog).is_none());
        type_text(&session, &mut mouse, "second");
    }
}

#[test]
fn gtk() {
    go_through("gtk3-demo-application", WHITE, "-M ctrl a -m ctrl");
}

#[test]
fn qt() {
    go_through("featherpad --standalone", WHITE, "-M ctrl o -m ctrl");
}

#[test]
#[ignore = "scripts/test --rig browsers runs it"]
fn chromium() {
    go_through(
        &format!("{CHROMIUM} --user-data-dir=profile --app=file://HOMEpage.html"),
        IVORY,
        "-k F8",
    );
}

#[test]
#[ignore = "scripts/test --rig browsers runs it"]
fn firefox() {
    go_through("firefox-esr --offline --profile profile page.html", IVORY, "-k F8");
}

#[test]
#[ignore = "scripts/test --rig browsers runs it"]
fn chromium_starts_as_a_kiosks_program_and_its_file_chooser_has_its_buttons() {
    let home = Home::new();
    let page = home.path("page.html");
    fs::write(&page, PAGE).unwrap();
    let options = format!("--mode kiosk {SIZE} -- {CHROMIUM} --kiosk {}", page.display());
    let session = Session::start(VIRTUAL_INPUT, &options);
    let name = focused_window(&session, "").name;
    let mut mouse = Mouse::plug(&session);
    session.expect_pixels(&[(IN_FIELD, IVORY)]);
    type_text(&session, &mut mouse, "first");
    session.run("wtype -k F8").unwrap();
    let chooser = focused_window(&session, &name).name;
    let is_at_rest = |tile: &Tile| tile.rate_hz == 0;
    session.wait_for("the chooser's last frame", |it| it.tile(&chooser).is_some_and(is_at_rest));
    let corner = session.tile(&chooser).rect;
    mouse.point_at((corner.x as u32 + 40, corner.y as u32 + 22));
    mouse.click(BUTTON_LEFT);
    session.wait_for("Cancel to close the chooser", |it| it.tile(&chooser).is_none());
}
