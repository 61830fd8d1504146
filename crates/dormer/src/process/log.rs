//! The log, on standard error. Where that is the journal, lines carry a priority and no time.

use std::cell::Cell;
use std::sync::Mutex;
use std::time::Instant;
use std::{env, fmt, io};

use dormer_base::{TokenBucket, lock};

use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::{Targets, dynamic_filter_fn};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields, FormattedFields, layer};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

use super::log_queue::Stderr;

const VARIABLE: &str = "DORMER_LOG";
const DEFAULT: &str = "dormer=info,error";
const COMPLAINT_BURST: u32 = 20;

thread_local! {
    static IS_MUTED: Cell<bool> = const { Cell::new(false) };
}

/// Runs a library call that may well fail, without the errors that the library would log.
pub fn muted<T>(call: impl FnOnce() -> T) -> T {
    let was_muted = IS_MUTED.replace(true);
    let result = call();
    IS_MUTED.set(was_muted);
    result
}

pub fn start() {
    let wanted = env::var(VARIABLE).unwrap_or_else(|_| DEFAULT.into());
    let filter = wanted.parse::<Targets>().unwrap_or_else(|error| {
        eprintln!("dormer: ignoring {VARIABLE} ({error}); it looks like `{DEFAULT}`");
        DEFAULT.parse().unwrap_or_default()
    });
    let lines = layer().with_target(false).with_writer(|| Stderr);
    let lines = if is_journal() { lines.event_format(Journal).boxed() } else { lines.boxed() };
    let mute = dynamic_filter_fn(|event, _| *event.level() > Level::WARN || !IS_MUTED.get());
    // Wayland clients can make smithay complain as often as they like.
    let complaints = Mutex::new(TokenBucket::per_second(1, COMPLAINT_BURST, Instant::now()));
    let limit = dynamic_filter_fn(move |event, _| {
        let is_complaint = event.is_event() && *event.level() <= Level::WARN;
        !(is_complaint && event.target().starts_with("smithay::wayland"))
            || lock(&complaints).take(Instant::now()).is_ok()
    });
    tracing_subscriber::registry().with(lines).with(limit).with(mute).with(filter).init();
}

/// A terminal that systemd started passes the variable on, but not the stream.
fn is_journal() -> bool {
    rustix::fs::fstat(io::stderr()).is_ok_and(|stream| {
        env::var("JOURNAL_STREAM") == Ok(format!("{}:{}", stream.st_dev, stream.st_ino))
    })
}

/// Starts each line with its syslog priority, as sd-daemon(3) has it.
struct Journal;

impl<S, N> FormatEvent<S, N> for Journal
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        context: &FmtContext<S, N>,
        mut out: Writer,
        event: &Event,
    ) -> fmt::Result {
        let priority = match *event.metadata().level() {
            Level::ERROR => 3,
            Level::WARN => 4,
            Level::INFO => 6,
            _ => 7,
        };
        let mut text = String::new();
        for span in context.event_scope().into_iter().flat_map(|scope| scope.from_root()) {
            let extensions = span.extensions();
            let fields = extensions.get::<FormattedFields<N>>().map_or("", |fields| fields);
            text += &format!("{}{{{fields}}}: ", span.name());
        }
        context.format_fields(Writer::new(&mut text), event)?;
        text.lines().try_for_each(|line| writeln!(out, "<{priority}>{line}"))
    }
}
