//! Checks that an xl config leaves room for the card.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::syntax::{Setting, settings};
use crate::{MAX_VRAM, MIB};

const MAX_LEN: u64 = MIB as u64;
/// In MiB: three buffers of 1280x1024.
const LEAST_VRAM_PER_SCREEN: u32 = 16;
/// In MiB: three buffers of 1920x1080.
const GOOD_VRAM_PER_SCREEN: u32 = 32;

#[derive(Debug, thiserror::Error)]
pub enum ConfigError {
    #[error("cannot read {}: {error}", path.display())]
    Read { path: PathBuf, error: io::Error },
    #[error("{} is not an xl config: it must be UTF-8 text of under 1 MiB", path.display())]
    NotText { path: PathBuf },
    #[error("{} needs these changes:{fixes}", path.display())]
    Unfit { path: PathBuf, fixes: String },
}

#[derive(Debug)]
pub struct Config {
    pub path: PathBuf,
    /// Without a byte order mark or carriage returns, at which xl would stop.
    pub text: String,
    pub name: String,
    /// In MiB.
    pub videoram: u32,
}

impl Config {
    pub fn load(path: &Path, screens: u32) -> Result<Self, ConfigError> {
        let (path, mut bytes) = (path.to_owned(), Vec::new());
        match File::open(&path).and_then(|file| file.take(MAX_LEN).read_to_end(&mut bytes)) {
            Ok(len) if len as u64 == MAX_LEN || bytes.contains(&0) => {
                Err(ConfigError::NotText { path })
            }
            Ok(_) => match String::from_utf8(bytes) {
                Ok(text) => Self::check(path, &text, screens),
                Err(_) => Err(ConfigError::NotText { path }),
            },
            Err(error) => Err(ConfigError::Read { path, error }),
        }
    }

    fn check(path: PathBuf, text: &str, screens: u32) -> Result<Self, ConfigError> {
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n") + "\n";
        let mut review = Review { settings: settings(&text), fixes: String::new() };
        let is = |wanted: &'static str| {
            move |setting: &Setting| (setting.value.as_deref() == Some(wanted)).then_some(())
        };
        let is_off = |setting: &Setting| setting.number().filter(|&number| number == 0);

        let name = review.require("name", "\"NAME\"", "the tiles are named after it", |setting| {
            setting.value.clone().filter(|name| !name.is_empty())
        });
        // xl takes any start of the word.
        let is_hvm = |it: &Setting| it.value.as_ref().filter(|it| "hvm".starts_with(*it)).map(drop);
        if review.settings.get("builder").and_then(is_hvm).is_none() {
            review.require("type", "\"hvm\"", "only HVM guests have a PCI bus", is_hvm);
        }
        review.require("vga", "\"none\"", "QEMU's card would take the same ports", is("none"));
        let videoram = review.require_videoram(screens);
        review.require("vnc", "0", "QEMU has no picture to serve", is_off);
        review.require("vkb_device", "0", "the keyboard and pointer are Dormer's", is_off);
        let restarts = "xl would start the guest again without its card";
        review.require("on_reboot", "\"destroy\"", restarts, is("destroy"));

        for key in ["on_poweroff", "on_crash", "on_watchdog", "on_soft_reset"] {
            review.forbid(key, restarts, |setting| {
                setting.value.as_ref().is_some_and(|action| action.ends_with("restart"))
            });
        }
        let no_input = "the guest's keyboard driver needs that device";
        review.forbid("xen_platform_pci", no_input, |setting| is_off(setting).is_some());
        let no_rom = "ROMBIOS would look for a video BIOS";
        // xl ignores the case of these. The traditional device model comes with ROMBIOS.
        for (key, harmful) in [
            ("bios", "rombios"),
            ("firmware", "rombios"),
            ("device_model_version", "qemu-xen-traditional"),
        ] {
            review.forbid(key, no_rom, |setting| {
                setting.value.as_ref().is_some_and(|value| value.eq_ignore_ascii_case(harmful))
            });
        }
        review.forbid("mmio_hole", "video memory has to lie in the default hole", |_| true);

        match (name, videoram) {
            (Some(name), Some(videoram)) if review.fixes.is_empty() => {
                Ok(Self { path, text, name, videoram })
            }
            _ => Err(ConfigError::Unfit { path, fixes: review.fixes }),
        }
    }
}

struct Review {
    settings: BTreeMap<String, Setting>,
    /// Each on a line of its own.
    fixes: String,
}

impl Review {
    fn require<T>(
        &mut self,
        key: &str,
        example: &str,
        reason: &str,
        accept: impl Fn(&Setting) -> Option<T>,
    ) -> Option<T> {
        let setting = self.settings.get(key);
        let accepted = setting.and_then(accept);
        if accepted.is_none() {
            let action = setting.map_or("add".into(), |it| format!("line {}: write", it.line));
            let _ = write!(self.fixes, "\n  {action} {key} = {example}  # {reason}");
        }
        accepted
    }

    fn require_videoram(&mut self, screens: u32) -> Option<u32> {
        let (least, most) = ((LEAST_VRAM_PER_SCREEN * screens).next_power_of_two(), MAX_VRAM / MIB);
        let good = (GOOD_VRAM_PER_SCREEN * screens).next_power_of_two().min(most);
        let reason = format!("with --screens {screens}, a power of two from {least} to {most} MiB");
        self.require("videoram", &good.to_string(), &reason, |setting| {
            setting.number().filter(|size| size.is_power_of_two() && (least..=most).contains(size))
        })
    }

    fn forbid(&mut self, key: &str, reason: &str, is_harmful: impl Fn(&Setting) -> bool) {
        if let Some(setting) = self.settings.get(key).filter(|setting| is_harmful(setting)) {
            let _ = write!(self.fixes, "\n  line {}: remove {key}  # {reason}", setting.line);
        }
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;

    pub const GOOD: &str = "name='web'\ntype='hvm'\nvga='none'\nvideoram=32\nvnc=0\nvkb_device=0\n\
                            on_reboot='destroy'\n";

    fn load(bytes: impl AsRef<[u8]>, screens: u32) -> Result<Config, ConfigError> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        Config::load(file.path(), screens)
    }

    /// Without their reasons.
    fn fixes(text: &str, screens: u32) -> Vec<String> {
        let message = load(text, screens).unwrap_err().to_string();
        message.lines().skip(1).map(|line| line.split('#').next().unwrap().trim().into()).collect()
    }

    #[test]
    fn every_missing_line_is_named_at_once_and_adding_them_is_enough() {
        let fixes = fixes("memory=512", 1);
        let lines: Vec<_> = fixes.iter().map(|fix| fix.strip_prefix("add ").unwrap()).collect();
        assert_eq!(lines.len(), GOOD.lines().count());
        let config = load(lines.join("\n"), 1).unwrap();
        assert_eq!((config.name.as_str(), config.videoram), ("NAME", 32));
    }

    #[test]
    fn wrong_lines_are_named_by_number() {
        let text = format!(
            "{GOOD}vga='stdvga'\non_crash='coredump-restart'\nxen_platform_pci=0\nbios='rombios'\n\
             mmio_hole=512\non_poweroff='preserve'"
        );
        let expected = [
            "line 8: write vga = \"none\"",
            "line 9: remove on_crash",
            "line 10: remove xen_platform_pci",
            "line 11: remove bios",
            "line 12: remove mmio_hole",
        ];
        assert_eq!(fixes(&text, 1), expected);
    }

    #[test]
    fn rombios_is_found_under_each_name_that_xl_has_for_it() {
        for line in [
            "bios='ROMBIOS'",
            "firmware='rombios'",
            "bios='rom'; bios+='bios'",
            "device_model_version='qemu-xen-traditional'",
        ] {
            let key = line.split('=').next().unwrap();
            assert_eq!(fixes(&format!("{GOOD}{line}"), 1), [format!("line 8: remove {key}")]);
        }
    }

    #[test]
    fn the_name_and_the_type_are_those_that_xl_will_use() {
        assert_eq!(load(format!("{GOOD}name+='2'\ntype='h'"), 1).unwrap().name, "web2");
    }

    #[test]
    fn videoram_is_a_power_of_two_that_suits_the_screens() {
        assert!(load(GOOD, 2).is_ok());
        assert_eq!(fixes(GOOD, 3), ["line 4: write videoram = 128"]);
        for size in ["8", "48", "256", "[32]", "'lots'"] {
            assert_eq!(
                fixes(&format!("{GOOD}videoram={size}"), 1),
                ["line 8: write videoram = 32"]
            );
        }
    }

    #[test]
    fn a_file_from_windows_is_cleaned_for_xl() {
        let config = load(format!("\u{feff}{}", GOOD.replace('\n', "\r\n")), 1).unwrap();
        assert_eq!(config.text.trim(), GOOD.trim());
    }

    #[test]
    fn what_is_not_text_is_called_so() {
        let utf16: Vec<u8> = GOOD.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [utf16, vec![0xff], vec![b' '; 2 << 20]] {
            assert!(matches!(load(bytes, 1), Err(ConfigError::NotText { .. })));
        }
    }
}
