//! evdev's key codes as QEMU numbers them: the XT scancode, with bit 7 for an E0 prefix.

use std::ops::RangeInclusive;

const E0: u8 = 0x80;
pub const CTRLS: [u8; 2] = [0x1d, E0 | 0x1d];
pub const LEFT_ALT: u8 = 0x38;
/// The keys 1 to 9 of the top row.
pub const DIGITS: RangeInclusive<u8> = 0x02..=0x0a;

pub fn from_evdev(code: u32) -> Option<u8> {
    Some(match code {
        // evdev took these numbers from the XT keyboard.
        1..=83 | 86..=88 => code as u8,
        85 => 0x76,       // Zenkaku/Hankaku
        89 => 0x73,       // Ro
        90 => 0x78,       // Katakana
        91 => 0x77,       // Hiragana
        92 => 0x79,       // Henkan
        93 => 0x70,       // Katakana/Hiragana
        94 => 0x7b,       // Muhenkan
        95 => 0x5c,       // Japanese keypad comma
        96 => E0 | 0x1c,  // Keypad Enter
        97 => E0 | 0x1d,  // Right Ctrl
        98 => E0 | 0x35,  // Keypad slash
        99 => 0x54,       // Print Screen
        100 => E0 | 0x38, // Right Alt
        102 => E0 | 0x47, // Home
        103 => E0 | 0x48, // Up
        104 => E0 | 0x49, // Page Up
        105 => E0 | 0x4b, // Left
        106 => E0 | 0x4d, // Right
        107 => E0 | 0x4f, // End
        108 => E0 | 0x50, // Down
        109 => E0 | 0x51, // Page Down
        110 => E0 | 0x52, // Insert
        111 => E0 | 0x53, // Delete
        113 => E0 | 0x20, // Mute
        114 => E0 | 0x2e, // Volume down
        115 => E0 | 0x30, // Volume up
        116 => E0 | 0x5e, // Power
        117 => 0x59,      // Keypad equals
        119 => E0 | 0x46, // Pause
        121 => 0x7e,      // Keypad comma
        122 => 0x72,      // Hangul
        123 => 0x71,      // Hanja
        124 => 0x7d,      // Yen
        125 => E0 | 0x5b, // Left Super
        126 => E0 | 0x5c, // Right Super
        127 => E0 | 0x5d, // Menu
        128 => E0 | 0x68, // Stop
        140 => E0 | 0x21, // Calculator
        142 => E0 | 0x5f, // Sleep
        143 => E0 | 0x63, // Wake
        155 => E0 | 0x6c, // Mail
        156 => E0 | 0x66, // Bookmarks
        157 => E0 | 0x6b, // Computer
        158 => E0 | 0x6a, // Back
        159 => E0 | 0x69, // Forward
        163 => E0 | 0x19, // Next track
        164 => E0 | 0x22, // Play/Pause
        165 => E0 | 0x10, // Previous track
        166 => E0 | 0x24, // Stop playing
        172 => E0 | 0x32, // Home page
        173 => E0 | 0x67, // Refresh
        183 => 0x5d,      // F13
        184 => 0x5e,      // F14
        185 => 0x5f,      // F15
        217 => E0 | 0x65, // Search
        226 => E0 | 0x6d, // Media
        _ => return None,
    })
}

/// Modifiers, lock keys and Pause do not repeat.
pub fn repeats(code: u32) -> bool {
    !matches!(code, 29 | 42 | 54 | 56 | 58 | 69 | 70 | 97 | 100 | 119 | 125 | 126)
}
