//! Misbehaving servers. Each function returns one round of its mischief.

use std::io::Write;

use anyhow::Result;
use dormer_console::rfb::encoding;
use dormer_console::sim::{Server, rect_header, update_header};
use dormer_pixels::Rect;

use crate::cases::console::{accept, listen};
use crate::clock;
use crate::process::Home;

/// As large as the default budget allows.
pub const HUGE: Rect = Rect { x: 0, y: 0, width: 4096, height: 4000 };
const CURSOR: Rect = Rect { x: 0, y: 0, width: 128, height: 128 };

pub type Round = Box<dyn FnMut() -> Result<()> + Send>;
pub type Start = fn(&Home) -> Result<Round>;

/// What each is called, and its tile.
pub const ROGUES: [(&str, &str, Start); 3] = [
    ("a huge VBVA screen", "rogue/vbva0", huge_vbva_screen),
    ("a huge console", "rogue/console", huge_console),
    ("a console that floods", "rogue/console", flooding_console),
];

/// It keeps reporting all of its screen as changed.
fn huge_vbva_screen(home: &Home) -> Result<Round> {
    let mut guest = dormer_vbva::sim::Guest::start_large(&home.path("vbva"), 99, "rogue")?;
    guest.set_mode(0, (HUGE.width, HUGE.height));
    Ok(Box::new(move || {
        guest.report(0, &[HUGE]);
        clock::sleep(clock::PERIOD)
    }))
}

fn console(home: &Home, size: (u32, u32)) -> Result<Server> {
    let path = home.path("consoles/rogue.sock");
    let _ = std::fs::remove_file(&path);
    Ok(Server::greet(accept(&listen(&path)?)?, size)?)
}

/// It sends whole frames that nobody has asked for, as fast as they are read.
fn huge_console(home: &Home) -> Result<Round> {
    let mut server = console(home, (HUGE.width, HUGE.height))?;
    let pixels = vec![0x80; 4 * HUGE.area() as usize];
    Ok(Box::new(move || Ok(server.send(HUGE, encoding::RAW, &pixels)?)))
}

/// It changes its size and its cursor, and sends single pixels from all over its screen.
fn flooding_console(home: &Home) -> Result<Round> {
    let (mut server, mut width) = (console(home, (1920, 1080))?, 1920);
    let mut scattered = update_header(1000);
    for index in 0..1000 {
        let pixel = Rect { x: index * 37 % 1900, y: index, width: 1, height: 1 };
        scattered.extend([rect_header(pixel, encoding::RAW), vec![0xff; 4]].concat());
    }
    let cursor = vec![0; 4 + 4 * CURSOR.area() as usize];
    Ok(Box::new(move || {
        width ^= 16;
        server.resize((width, 1080))?;
        server.send(CURSOR, encoding::ALPHA_CURSOR, &cursor)?;
        (0..4).try_for_each(|_| Ok(server.0.write_all(&scattered)?))
    }))
}
