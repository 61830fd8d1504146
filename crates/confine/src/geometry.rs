//! Keeps a client's coordinates where the compositor's sums of them cannot overflow.

use wayland_server::backend::protocol::{ArgumentType, MessageDesc};

const REACH: i32 = 1 << 20;

/// Returns the request's arguments in range, or `None` if they are so already.
pub fn clamp(interface: &str, request: &MessageDesc, words: &[u32]) -> Option<Vec<u32>> {
    // smithay takes the last two numbers of these for a size, and asserts that it is not negative.
    let ends_with_size = match (interface, request.name) {
        ("wl_surface", "damage" | "damage_buffer")
        | ("wl_region", "add" | "subtract")
        | ("xdg_positioner", "set_parent_size")
        | ("zwp_text_input_v3", "set_cursor_rectangle") => true,
        ("xdg_surface", "set_window_geometry")
        | ("xdg_toplevel", "set_min_size" | "set_max_size") => false,
        (
            "wl_surface"
            | "wl_subsurface"
            | "wl_pointer"
            | "xdg_positioner"
            | "wp_viewport"
            | "zwlr_layer_surface_v1",
            _,
        ) if request.child_interface.is_none() => false,
        _ => return None,
    };
    let clamp = |(index, (&word, kind)): (usize, (&u32, &ArgumentType))| match *kind {
        ArgumentType::Int if ends_with_size && index + 2 >= words.len() => {
            word.cast_signed().clamp(0, 2 * REACH).cast_unsigned()
        }
        ArgumentType::Int => word.cast_signed().clamp(-REACH, REACH).cast_unsigned(),
        _ => word,
    };
    let clamped: Vec<_> = words.iter().zip(request.signature).enumerate().map(clamp).collect();
    (clamped != words).then_some(clamped)
}
