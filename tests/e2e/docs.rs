//! The manual agrees with the programs. `tests/xen` runs the samples that need Xen.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use crate::fixture::*;

#[path = "../samples.rs"]
mod manual;

use manual::{pages, repository, samples};

/// A page without its code blocks.
fn prose(page: &str) -> String {
    page.split("```").step_by(2).collect()
}

/// The words of each call of one of our programs in a piece of shell, up to a `--`.
fn calls(script: &str) -> Vec<Vec<&str>> {
    let lines = script.lines().map(|line| line.split(" #").next().unwrap());
    let commands = lines.flat_map(|line| line.split(['|', ';', '&', '>']));
    let mut calls = Vec::new();
    for command in commands.flat_map(|command| command.split(" -- ")) {
        let is_prefix =
            |word: &&str| *word == "sudo" || word.contains('=') && !word.starts_with("ExecStart=");
        let mut words: Vec<_> = command.split_whitespace().skip_while(is_prefix).collect();
        words.first_mut().into_iter().for_each(|it| *it = it.rsplit('/').next().unwrap());
        if matches!(words[..], ["dormer" | "dormer-guest", _, ..]) {
            calls.push(words);
        }
    }
    calls
}

/// With `--help` last, a program checks all that comes before it and does nothing.
#[track_caller]
fn assert_understood(words: &[&str]) {
    let program = Path::new(env!("CARGO_BIN_EXE_dormer")).with_file_name(words[0]);
    let mut command = std::process::Command::new(program);
    let verdict = verdict(command.args(&words[1..]).arg("--help").output().unwrap());
    assert_eq!(verdict.err(), None, "{}", words.join(" "));
}

#[test]
fn every_config_sample_passes_the_check() {
    let home = Home::new();
    for picture in ["holding.png", "guides.png"] {
        fs::copy(example("holding.png"), home.path(picture)).unwrap();
    }
    for sample in samples("toml") {
        fs::write(home.path("sample.toml"), &sample).unwrap();
        let verdict = verdict(home.command("dormer check sample.toml").output().unwrap());
        assert_eq!(verdict.err(), None, "{sample}");
    }
}

#[test]
fn every_command_in_a_sample_is_understood_and_every_script_exists() {
    let scripts = samples("sh").concat();
    let calls = calls(&scripts);
    assert!(calls.iter().any(|call| call.contains(&"--status-nodes")), "{calls:?}");
    calls.iter().for_each(|call| assert_understood(call));
    for script in scripts.split_whitespace().filter(|word| word.starts_with("scripts/")) {
        assert!(repository().join(script).is_file(), "{script}");
    }
}

#[test]
fn every_command_in_the_text_is_understood() {
    let text: String = pages().iter().map(|(_, page)| prose(page).replace('\n', " ")).collect();
    let spans = text.split('`').skip(1).step_by(2).map(|span| span.replace(['[', ']', '…'], ""));
    let spans = spans.collect::<Vec<_>>().join("\n");
    let calls: BTreeSet<_> = calls(&spans).into_iter().collect();
    assert!(calls.contains(&vec!["dormer", "status", "--json"]), "{calls:?}");
    for call in calls {
        // An argument in capitals, such as KIND, stands for a value.
        let is_placeholder = |pair: &[&str]| {
            !pair[0].starts_with('-') && pair[1].chars().all(|c| c.is_ascii_uppercase())
        };
        let end = call.windows(2).position(is_placeholder).map_or(call.len(), |index| index + 1);
        assert_understood(&call[..end]);
    }
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let anchor = |heading: &str| -> String {
        let title = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        title.chars().filter(|c| c.is_alphanumeric() || ['-', '_'].contains(c)).collect()
    };
    let mut broken = Vec::new();
    for (page, text) in pages() {
        let text = prose(&text);
        let links = text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_heading = || {
                let text = prose(&fs::read_to_string(&target).unwrap());
                text.lines().any(|line| line.starts_with('#') && anchor(line) == heading)
            };
            let is_good = target.exists() && (heading.is_empty() || has_heading());
            broken.extend((!is_good).then(|| format!("{} links to {link}", page.display())));
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}
