//! Reading a text console's picture, for the suites that drive the built program.

use image::RgbImage;

/// Counts the lines of light text on a dark screen.
pub fn text_lines(screen: &RgbImage) -> usize {
    let is_lit = |y| (0..screen.width()).any(|x| screen[(x, y)].0.iter().all(|&it| it > 60));
    let rows = Vec::from_iter((0..screen.height()).map(is_lit));
    // The cursor is not as high as a line.
    rows.split(|is_lit| !is_lit).filter(|line| line.len() > rows.len() / 100).count()
}
