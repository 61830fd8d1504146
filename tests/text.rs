//! Reading a text console's picture, for the suites that drive the built program.

use image::RgbImage;

/// Counts the lines of light text on a dark screen.
pub fn text_lines(screen: &RgbImage) -> usize {
    // A cursor blinks in the first column.
    let columns = screen.width() / 40..screen.width();
    let is_lit = |y| columns.clone().any(|x| screen[(x, y)].0.iter().all(|&it| it > 60));
    let rows = Vec::from_iter((0..screen.height()).map(is_lit));
    rows.split(|is_lit| !is_lit).filter(|line| line.len() > 2).count()
}
