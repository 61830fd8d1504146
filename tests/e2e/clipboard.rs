//! Each domain has its own clipboard, and text crosses only by `copy` and `paste`.

use std::fs;

use crate::actors::*;
use crate::fixture::*;
use crate::own_client::{BUTTON_LEFT, Mouse};

const CONFIG: &str = "[wayland]\nvirtual-input = true\ndomain-sockets = ['vault', 'web']";
const NOTICE_COLOUR: [u8; 3] = [0x1b, 0x1e, 0x27];

fn focus(session: &Session, editor: &Editor) {
    session.run(&format!("dormer focus {}", editor.tile)).unwrap();
}

fn host_text(session: &Session) -> Result<String, String> {
    session.run("wl-paste --no-newline")
}

#[test]
fn a_domain_neither_reads_nor_replaces_what_another_has_copied() {
    let session = Session::start(CONFIG, "--size 800x400");
    let _copy = session.spawn("wl-copy --foreground host");
    eventually("the host's text", || host_text(&session));
    let mut vault = Editor::open(&session, Some("vault"), RED);
    vault.copy("secret");
    assert_eq!(host_text(&session).unwrap(), "host");

    let mut web = Editor::open(&session, Some("web"), GREEN);
    focus(&session, &web);
    press(&session, "-M ctrl v -m ctrl");
    assert_eq!(web.paste(&mut [&mut vault]), ["", ""]);

    // Within a domain no key is needed, as with a menu.
    let mut second = Editor::open_on(&session, "windows/vault.sock", "vault/editor#2", BLUE);
    focus(&session, &second);
    assert_eq!(second.paste(&mut [&mut vault]), ["secret", "secret"]);
}

#[test]
fn copy_and_paste_carry_text_once_and_the_screen_says_so() {
    let session = Session::start(&format!("tiled.bar = false\n{CONFIG}"), "--size 800x400");
    let mut vault = Editor::open(&session, Some("vault"), RED);
    let mut web = Editor::open(&session, Some("web"), GREEN);
    vault.copy("größe");
    press_super(&session, 'C');
    expect_notice(&session, "Copied 5 characters from vault", || vault.catch_up());
    focus(&session, &web);
    assert_eq!(web.paste(&mut []), ["", ""]);

    press_super(&session, 'V');
    assert_eq!(session.session().notice.unwrap(), "5 characters from vault went to web");
    session.expect_pixels(&[((400, 160), NOTICE_COLOUR)]);
    assert_eq!(web.paste(&mut []), ["größe", ""]);
    assert!(host_text(&session).is_err());
    press_super(&session, 'V');
    assert_eq!(session.session().notice.unwrap(), "Nothing was pasted");

    // The next guest of that name does not inherit the text.
    web.stop(&session);
    assert_eq!(Editor::open(&session, Some("web"), GREEN).paste(&mut []), ["", ""]);
}

#[test]
fn text_goes_between_real_programs_of_the_host_and_of_a_domain() {
    let session = Session::start(CONFIG, "--size 800x400");
    let host = Editor::open(&session, None, BLUE);
    let _copy = session.spawn("wl-copy --foreground secret");
    eventually("the host's text", || host_text(&session));
    press_super(&session, 'C');
    expect_notice(&session, "Copied 6 characters from the host", || ());

    fs::write(session.home.path("script"), "stty raw; touch ready; head -c 6 >pasted; cat")
        .unwrap();
    let _foot = session.spawn("dormer launch --domain vm -- foot sh script");
    session.tile("vm/foot");
    session.expect_file("ready", "");
    session.run("dormer focus vm/foot").unwrap();
    press_super(&session, 'V');
    press(&session, "-M ctrl -M shift v -m shift -m ctrl");
    session.expect_file("pasted", "secret");

    let mut vault = Editor::open(&session, Some("vault"), RED);
    focus(&session, &vault);
    let long = "0123456789".repeat(100_000);
    vault.copy(&long);
    press_super(&session, 'C');
    expect_notice(&session, "Copied 1000000 characters from vault", || vault.catch_up());
    focus(&session, &host);
    press_super(&session, 'V');
    assert!(host_text(&session).unwrap() == long);
}

#[test]
fn a_copy_that_fails_says_why_and_leaves_nothing_to_paste() {
    let session = Session::start(CONFIG, "--size 800x400");
    let mut vault = Editor::open(&session, Some("vault"), RED);
    for (text, cause) in
        [(vec![b'a'; (1 << 20) + 1], "1 MiB"), (vec![0xff], "UTF-8"), (vec![], "empty")]
    {
        vault.copy("a");
        press_super(&session, 'C');
        expect_notice(&session, "Copied 1 character from vault", || vault.catch_up());
        vault.copy(text);
        press_super(&session, 'C');
        expect_notice(&session, "Nothing was copied", || vault.catch_up());
        assert!(session.session().notice_text.unwrap().contains(cause));
        press_super(&session, 'V');
        assert_eq!(session.session().notice.unwrap(), "Nothing was pasted");
    }
}

#[test]
fn a_sandboxed_program_has_the_hosts_clipboard() {
    let session = Session::start(CONFIG, "--size 400x200");
    let _open = crate::confined::open_sandbox(&session);
    let _copy = session.spawn("wl-copy --foreground host");
    eventually("the host's text", || host_text(&session));
    let mut flatpak = Editor::open_on(&session, "sandbox", "org.example.Editor", BLUE);
    assert_eq!(flatpak.paste(&mut [])[0], "host");
}

#[test]
fn what_is_dragged_stays_in_its_domain() {
    let session = Session::start(CONFIG, "--size 900x600");
    let mut editors = [
        Editor::open(&session, Some("vault"), RED),
        Editor::open(&session, Some("web"), GREEN),
        Editor::open(&session, None, BLUE),
        Editor::open_on(&session, "windows/vault.sock", "vault/editor#2", WHITE),
    ];
    let middles = editors.each_ref().map(|editor| {
        let [x, y, width, height] = rect_of(&session.tile(&editor.tile));
        ((x + width / 2) as u32, (y + height / 2) as u32)
    });
    let mut mouse = Mouse::plug(&session);
    mouse.point_at(middles[0]);
    mouse.press(BUTTON_LEFT, true);
    editors[0].drag();
    for (editor, middle) in editors.iter_mut().zip(middles).skip(1) {
        mouse.point_at(middle);
        editor.catch_up();
    }
    assert_eq!(
        Vec::from_iter(editors[1..].iter().map(|it| it.has_seen_drag)),
        [false, false, true]
    );
}
