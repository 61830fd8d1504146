//! The manual's code blocks, for the suites that check or run them.

use std::fs;
use std::path::{Path, PathBuf};

pub fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

/// Each page's path and text.
pub fn pages() -> Vec<(PathBuf, String)> {
    let folders = [repository(), repository().join("docs")];
    let files = folders.iter().flat_map(|folder| fs::read_dir(folder).unwrap());
    let paths = files.map(|file| file.unwrap().path());
    let pages = paths.filter(|path| path.extension().is_some_and(|end| end == "md"));
    pages.map(|path| (path.clone(), fs::read_to_string(path).unwrap())).collect()
}

/// Every block in this language. xl.cfg goes by `python`, whose syntax it borrows.
pub fn samples(language: &str) -> Vec<String> {
    let (mut found, opening) = (Vec::new(), format!("{language}\n"));
    for (_, text) in pages() {
        let blocks = text.split("```").skip(1).step_by(2);
        found.extend(blocks.filter_map(|block| block.strip_prefix(&opening)).map(String::from));
    }
    assert!(!found.is_empty(), "the manual has no {language}");
    found
}
