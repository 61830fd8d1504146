//! Figures, their targets, and how they are printed.

use std::fmt;

use serde::Serialize;

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Target {
    AtMost(f64),
    Under(f64),
    AtLeast(f64),
}

impl Target {
    fn is_met_by(self, value: f64) -> bool {
        match self {
            Self::AtMost(limit) => value <= limit,
            Self::Under(limit) => value < limit,
            Self::AtLeast(limit) => value >= limit,
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::AtMost(limit) => write!(out, "at most {limit}"),
            Self::Under(limit) => write!(out, "under {limit}"),
            Self::AtLeast(limit) => write!(out, "at least {limit}"),
        }
    }
}

#[derive(Debug, Serialize)]
pub struct Figure {
    name: String,
    /// `None` where there is nothing comparable, which meets no target.
    value: Option<f64>,
    unit: &'static str,
    target: Option<Target>,
    met: Option<bool>,
    note: Option<String>,
}

impl Figure {
    pub fn new(name: impl Into<String>, value: impl Into<Option<f64>>, unit: &'static str) -> Self {
        let value = value.into().filter(|value| value.is_finite());
        Self { name: name.into(), value, unit, target: None, met: None, note: None }
    }

    pub fn target(self, target: Target) -> Self {
        let met = self.value.is_some_and(|value| target.is_met_by(value));
        Self { target: Some(target), met: Some(met), ..self }
    }

    pub fn note(self, note: impl Into<String>) -> Self {
        Self { note: Some(note.into()), ..self }
    }

    fn amount(&self) -> String {
        match self.value {
            Some(value) if value.fract() == 0.0 => format!("{value} {}", self.unit),
            Some(value) => format!("{value:.3} {}", self.unit),
            None => "not comparable".into(),
        }
    }
}

#[derive(Serialize)]
struct Outcome {
    name: &'static str,
    figures: Vec<Figure>,
    error: Option<String>,
}

#[derive(Serialize)]
pub struct Report {
    cores: usize,
    rounds: u32,
    profile: &'static str,
    cases: Vec<Outcome>,
}

impl Report {
    pub fn new(rounds: u32) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let profile = if cfg!(debug_assertions) { "dev" } else { "release" };
        Self { cores, rounds, profile, cases: Vec::new() }
    }

    pub fn add(&mut self, name: &'static str, figures: anyhow::Result<Vec<Figure>>) {
        let error = figures.as_ref().err().map(|error| format!("{error:#}"));
        self.cases.push(Outcome { name, figures: figures.unwrap_or_default(), error });
    }

    /// A line for each case that could not be measured.
    pub fn failures(&self) -> Vec<String> {
        let line = |case: &Outcome| Some(format!("{} failed: {}", case.name, case.error.as_ref()?));
        self.cases.iter().filter_map(line).collect()
    }

    /// A line for each target that was missed.
    pub fn misses(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for case in &self.cases {
            for figure in &case.figures {
                if let (Some(target), Some(false)) = (figure.target, figure.met) {
                    let (name, amount) = (&figure.name, figure.amount());
                    lines.push(format!("{} missed: {name} is {amount}, not {target}", case.name));
                }
            }
        }
        lines
    }

    pub fn table(&self) -> String {
        let mut rows = vec![["case", "figure", "", "target", "", ""].map(String::from)];
        for case in &self.cases {
            if case.error.is_some() {
                rows.push([case.name, "", "", "", "FAILED", ""].map(String::from));
            }
            for (index, figure) in case.figures.iter().enumerate() {
                rows.push([
                    if index == 0 { case.name } else { "" }.into(),
                    figure.name.clone(),
                    figure.amount(),
                    figure.target.map(|target| target.to_string()).unwrap_or_default(),
                    figure.met.map_or("", |met| if met { "met" } else { "MISSED" }).into(),
                    figure.note.clone().unwrap_or_default(),
                ]);
            }
        }
        let widths: [usize; 6] = std::array::from_fn(|column| {
            rows.iter().map(|row| row[column].len()).max().unwrap_or_default()
        });
        let Self { cores, rounds, profile, .. } = self;
        let mut table = format!("cores: {cores}, rounds: {rounds}, profile: {profile}\n\n");
        for row in rows {
            let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  "));
            table += cells.collect::<String>().trim_end();
            table.push('\n');
        }
        table
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn meets(value: impl Into<Option<f64>>, target: Target) -> bool {
        Figure::new("", value, "").target(target).met.unwrap()
    }

    #[test]
    fn only_under_leaves_out_the_limit_itself() {
        assert!(meets(1.0, Target::AtMost(1.0)) && !meets(1.01, Target::AtMost(1.0)));
        assert!(meets(1.0, Target::AtLeast(1.0)) && !meets(0.99, Target::AtLeast(1.0)));
        assert!(meets(0.99, Target::Under(1.0)) && !meets(1.0, Target::Under(1.0)));
    }

    #[test]
    fn a_figure_without_a_value_misses() {
        assert!(!meets(None, Target::AtMost(1.0)));
        assert!(!meets(f64::INFINITY, Target::AtLeast(1.0)));
    }

    #[test]
    fn each_miss_and_failure_is_named() {
        let mut report = Report::new(1);
        let figure = |name, value| Figure::new(name, value, "ms").target(Target::AtMost(2.0));
        report.add("a", Ok(vec![figure("x", 1.0), figure("y", 2.5), Figure::new("z", 9.0, "ms")]));
        report.add("b", Err(anyhow::anyhow!("no sway")));
        assert_eq!(report.misses(), ["a missed: y is 2.500 ms, not at most 2"]);
        assert_eq!(report.failures(), ["b failed: no sway"]);
    }
}
