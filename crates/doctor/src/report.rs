//! What the checks have found.

use std::fmt;

use dormer_xen::Obstacle;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Ok,
    /// Guests can be shown, but something will be slow or missing.
    Warning,
    Problem,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    pub level: Level,
    /// A part of the machine, or a guest's name.
    pub subject: String,
    pub text: String,
    /// Every warning and problem has one.
    pub fix: Option<String>,
}

#[derive(Debug, Default)]
pub struct Report {
    pub findings: Vec<Finding>,
}

/// Adds findings on one subject.
pub(crate) struct About<'a> {
    report: &'a mut Report,
    subject: &'a str,
}

impl Report {
    pub fn has_problems(&self) -> bool {
        self.findings.iter().any(|finding| finding.level == Level::Problem)
    }

    pub(crate) fn about<'a>(&'a mut self, subject: &'a str) -> About<'a> {
        About { report: self, subject }
    }
}

impl About<'_> {
    pub fn ok(&mut self, text: impl Into<String>) {
        self.add(Level::Ok, text.into(), None);
    }

    pub fn warning(&mut self, text: impl Into<String>, fix: impl Into<String>) {
        self.add(Level::Warning, text.into(), Some(fix.into()));
    }

    pub fn obstacle(&mut self, obstacle: Obstacle) {
        self.problem(obstacle.to_string(), obstacle.fix());
    }

    pub fn problem(&mut self, text: impl Into<String>, fix: impl Into<String>) {
        self.add(Level::Problem, text.into(), Some(fix.into()));
    }

    pub fn add(&mut self, level: Level, text: String, fix: Option<String>) {
        self.report.findings.push(Finding { level, subject: self.subject.to_owned(), text, fix });
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let width = self.findings.iter().map(|finding| finding.subject.len()).max().unwrap_or(0);
        for Finding { level, subject, text, fix } in &self.findings {
            let level = format!("{level:?}").to_lowercase();
            let mut head = (level.as_str(), subject.as_str());
            let fix = fix.as_ref().map(|fix| format!("fix: {fix}"));
            for line in text.lines().chain(fix.as_deref()) {
                let (level, subject) = std::mem::take(&mut head);
                writeln!(f, "{level:7}  {subject:width$}  {line}")?;
            }
        }
        Ok(())
    }
}
