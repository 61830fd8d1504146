use std::fs::{self, Permissions};
use std::mem::forget;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use dormer_persist::{Persistence, Unusable};
use tempfile::TempDir;

fn open(folder: &Path) -> Persistence {
    let mut persistence = Persistence::default();
    persistence.open_folder(folder).unwrap();
    persistence
}

fn folder() -> (TempDir, PathBuf) {
    let home = TempDir::new().unwrap();
    let folder = home.path().join("state");
    open(&folder);
    (home, folder)
}

/// A checkpoint of format 1 that holds `(7u8, "hi")`. Users have such files, so it never changes.
fn first_format() -> Vec<u8> {
    let boot_id = fs::read("/proc/sys/kernel/random/boot_id").unwrap();
    let slot = [&[4, 0, 0, 0][..], &crc32fast::hash(b"\x07\x02hi").to_le_bytes(), b"\x07\x02hi"];
    [&b"DormerCP\x01\0\0\0"[..], &boot_id[..36], &[52, 0, 0, 0], &slot.concat()].concat()
}

fn read(folder: &Path, file: &[u8]) -> Result<(u8, String), Unusable> {
    fs::write(folder.join("a.checkpoint"), file).unwrap();
    open(folder).checkpoint("a").read()
}

#[test]
fn the_last_value_outlives_its_writer_at_any_size_and_goes_when_it_is_dropped() {
    let (_home, folder) = folder();
    let mut checkpoint = open(&folder).checkpoint("dom1.a");
    for length in [1, 2, 3, 2011, 2012, 2013, 2014, 100_000, 4, 5] {
        checkpoint.write(|| vec![length as u8; length]).unwrap();
        assert_eq!(checkpoint.read::<Vec<u8>>().unwrap(), vec![length as u8; length]);
    }
    forget(checkpoint);
    assert_eq!(fs::metadata(folder.join("dom1.a.checkpoint")).unwrap().mode() & 0o777, 0o600);

    let mut inherited = open(&folder).inherit("dom");
    assert!(inherited.split_off("dom12.").checkpoints.is_empty());
    assert_eq!(inherited.checkpoints["dom1.a"].read::<Vec<u8>>().unwrap(), [5; 5]);
    drop(inherited);
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
}

#[test]
fn a_write_that_stops_at_any_byte_leaves_the_old_value() {
    let (_home, folder) = folder();
    let mut checkpoint = open(&folder).checkpoint("b");
    let [old, new] = [(1u8, "old"), (2, "newer")].map(|value| {
        checkpoint.write(|| value).unwrap();
        fs::read(folder.join("b.checkpoint")).unwrap()
    });
    // The header, which is written last, is the first 52 bytes.
    for end in (52..new.len()).filter(|&at| old[at] != new[at]) {
        let torn = [&old[..52], &new[52..=end], &old[end + 1..]].concat();
        assert_eq!(read(&folder, &torn).unwrap(), (1, "old".into()));
    }
    assert_eq!(read(&folder, &new).unwrap(), (2, "newer".into()));
}

#[test]
fn the_first_format_opens_and_no_damaged_copy_of_it_does() {
    let (_home, folder) = folder();
    let file = first_format();
    assert_eq!(read(&folder, &file).unwrap(), (7, "hi".into()));
    for at in 0..file.len() {
        assert!(matches!(read(&folder, &file[..at]), Err(Unusable::Damaged)), "cut at {at}");
        let mut changed = file.clone();
        changed[at] ^= 1;
        match (at, read(&folder, &changed).unwrap_err()) {
            (8..12, Unusable::Version(_)) | (12..48, Unusable::OtherBoot) => {}
            (..8 | 48.., Unusable::Damaged) => {}
            (_, other) => panic!("a change at {at} gives {other:?}"),
        }
    }
}

#[test]
fn a_write_that_fails_leaves_no_stale_value() {
    let (_home, folder) = folder();
    let mut checkpoint = open(&folder).checkpoint("a");
    checkpoint.write(|| vec![1u8]).unwrap();
    fs::create_dir(folder.join("a.new")).unwrap();
    checkpoint.write(|| vec![2u8; 10_000]).unwrap_err();
    checkpoint.write(|| vec![3u8]).unwrap();
    assert!(open(&folder).inherit("").checkpoints.is_empty());
}

#[test]
fn a_folder_that_others_can_reach_is_not_used() {
    let (home, folder) = folder();
    let link = home.path().join("link");
    std::os::unix::fs::symlink(&folder, &link).unwrap();
    Persistence::default().open_folder(&link).unwrap_err();
    fs::set_permissions(&folder, Permissions::from_mode(0o750)).unwrap();
    Persistence::default().open_folder(&folder).unwrap_err();
}

#[test]
fn crashes_repeat_only_if_two_on_suspect_threads_are_close_together() {
    let (_home, folder) = folder();
    let entry = |&(seconds, thread): &(u64, &str)| {
        [&(seconds * 1_000_000_000).to_le_bytes(), format!("{thread:\0<16}").as_bytes()].concat()
    };
    let have_repeated = |since, entries: &[(u64, &str)]| {
        let entries: Vec<_> = entries.iter().flat_map(entry).collect();
        fs::write(folder.join("crashes"), [b"DormerCrashes 1\n", &entries[..]].concat()).unwrap();
        open(&folder).crashes.have_repeated(Duration::from_secs(since), |name| name == "dom1")
    };
    assert!(have_repeated(0, &[(1, "dom1"), (2, "dom2"), (3, "dom1")]));
    assert!(!have_repeated(2, &[(1, "dom1"), (3, "dom1")]));
    assert!(!have_repeated(0, &[(1, "dom1"), (2, "dom12")]));
    assert!(!have_repeated(0, &[(1, "dom1"), (22, "dom1")]));
    assert!(!have_repeated(0, &[(1 << 33, "dom1"), (1 << 33, "dom1")]));
}
