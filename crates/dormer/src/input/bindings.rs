//! Finds the binding for a key, in any keyboard layout.

use dormer_config::{Binding, Modifiers};
use smithay::input::keyboard::{Keycode, Keysym, KeysymHandle, ModifiersState};

use super::XKB_OFFSET;

/// The rows of a US keyboard, each with the evdev code of its first key.
const US_ROWS: [(u32, &str); 4] =
    [(2, "1234567890-="), (16, "qwertyuiop[]"), (30, "asdfghjkl;'`"), (43, "\\zxcvbnm,./")];

/// A key goes by its symbol. It also stands for the symbol at its place on a US keyboard, if the
/// layout has no key for that one: a Russian keyboard has no Q, and a French one needs Shift for 1.
pub fn find<'a>(
    bindings: &'a [Binding],
    held: &ModifiersState,
    key: &KeysymHandle,
) -> Option<&'a Binding> {
    let modifiers =
        Modifiers { logo: held.logo, ctrl: held.ctrl, alt: held.alt, shift: held.shift };
    let bound = |symbol| {
        bindings.iter().find(|it| (it.chord.modifiers, it.chord.key) == (modifiers, symbol))
    };
    let by_place = || {
        let symbol = us_symbol(key)?;
        bound(symbol).filter(|_| !has_key_for(key, symbol))
    };
    key.raw_latin_sym_or_raw_current_sym().and_then(bound).or_else(by_place)
}

fn us_symbol(key: &KeysymHandle) -> Option<Keysym> {
    let code = key.raw_code().raw() - XKB_OFFSET;
    let in_row = |&(first, row): &(u32, &str)| row.chars().nth(code.checked_sub(first)? as usize);
    US_ROWS.iter().find_map(in_row).map(Keysym::from_char)
}

fn has_key_for(key: &KeysymHandle, symbol: Keysym) -> bool {
    let xkb = dormer_base::lock(key.xkb());
    let mut codes = US_ROWS.iter().flat_map(|&(first, row)| first..first + row.len() as u32);
    codes.any(|code| {
        xkb.raw_syms_for_key_in_layout(Keycode::new(code + XKB_OFFSET), xkb.active_layout())
            .contains(&symbol)
    })
}
