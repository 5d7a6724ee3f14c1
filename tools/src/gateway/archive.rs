//! `en2 archive`: a gateway's archive as text, JSON or CSV.

use std::io::{BufWriter, ErrorKind, IsTerminal, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use en2_gateway::archive::{Archive, Error, Event, Page, Query, What};
use en2_gateway::{Entry, Step};
use en2_stack::apm::{Quality, Value};
use en2_stack::{NodeAddress, PlantTime};
use jiff::Timestamp;
use jiff::tz::Offset;
use serde::Serialize;

/// Each page is a transaction of its own, so a long export does not make the gateway's log grow.
const PAGE: usize = 10_000;
const PROGRESS_EVERY: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The archive; a gateway may be writing it
    file: PathBuf,
    /// What to read
    #[arg(value_enum, default_value_t = Kind::Events)]
    kind: Kind,
    /// Only this node's
    #[arg(long, value_name = "ADDRESS")]
    node: Option<NodeAddress>,
    /// Only the events of this point
    #[arg(long, value_name = "NUMBER", conflicts_with = "code")]
    point: Option<u16>,
    /// Only the commands or notices with this code
    #[arg(long)]
    code: Option<u16>,
    /// From this time on: 2026-03-01, 2026-03-01T08:00 (UTC), 2026-03-01T11:00+03:00, or 2h for two hours ago
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    since: Option<SystemTime>,
    /// Before this time
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    until: Option<SystemTime>,
    /// Begin with the newest
    #[arg(long)]
    newest_first: bool,
    /// Stop after so many rows
    #[arg(long, value_name = "ROWS")]
    limit: Option<usize>,
    /// Print each row as a line of JSON
    #[arg(long)]
    json: bool,
    /// Print CSV that is safe to open in a spreadsheet
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// Separate cells by semicolons, and write decimal commas, as a Russian spreadsheet expects
    #[arg(long, requires = "csv")]
    semicolons: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Kind {
    Events,
    Commands,
    Notices,
}

pub(crate) fn run(args: Args) -> Result<()> {
    ensure!(
        args.point.is_none() || args.kind == Kind::Events,
        "only events have a point: use --code"
    );
    ensure!(args.code.is_none() || args.kind != Kind::Events, "events have no code: use --point");
    let result = args.file.metadata().map_err(Into::into).and_then(|_| match args.kind {
        Kind::Events => export(&args, Archive::events),
        Kind::Commands => export(&args, Archive::commands),
        Kind::Notices => export(&args, Archive::notices),
    });
    match result {
        // Whoever reads, `head` perhaps, has seen enough.
        Err(error)
            if error.downcast_ref().map(std::io::Error::kind) == Some(ErrorKind::BrokenPipe) =>
        {
            Ok(())
        }
        result => result.with_context(|| format!("cannot export {}", args.file.display())),
    }
}

fn export<T: Row>(args: &Args, read: fn(&Archive, &Query) -> Result<Page<T>, Error>) -> Result<()> {
    let &Args { node, since, until, newest_first, .. } = args;
    let (number, patience) = (args.point.or(args.code), Duration::MAX);
    let mut query =
        Query { node, number, since, until, newest_first, patience, ..Query::default() };
    let (archive, mut out) = (Archive::new(&args.file), BufWriter::new(std::io::stdout().lock()));
    let (most, mut written, mut shown) = (args.limit.unwrap_or(usize::MAX), 0, Instant::now());
    loop {
        query.limit = PAGE.min(most - written);
        let page = read(&archive, &query)?;
        if args.csv && query.after.is_none() {
            // Without the byte-order mark, Excel reads names in the system's code page.
            out.write_all("\u{feff}".as_bytes())?;
            out.write_all(&csv_line(args, T::COLUMNS.iter().map(|&name| name.into()))?)?;
        }
        for row in page.rows.iter().take(query.limit) {
            match (args.json, args.csv) {
                (true, _) => writeln!(out, "{}", serde_json::to_string(row)?)?,
                (_, true) => out.write_all(&csv_line(args, row.record.cells())?)?,
                _ => writeln!(out, "{}", row.record.line())?,
            }
            written += 1;
        }
        query.after = page.next;
        if page.next.is_none() || written == most {
            return Ok(out.flush()?);
        }
        if shown.elapsed() > PROGRESS_EVERY && !out.get_ref().is_terminal() {
            tracing::info!("{written} rows are written");
            shown = Instant::now();
        }
    }
}

fn parse_time(text: &str) -> Result<SystemTime, &'static str> {
    let utc = || Offset::UTC.to_timestamp(text.parse().ok()?).ok();
    let ago = || SystemTime::now().checked_sub(humantime::parse_duration(text).ok()?);
    let time = text
        .parse::<Timestamp>()
        .ok()
        .or_else(utc)
        .and_then(|time| time.try_into().ok())
        .or_else(ago);
    time.ok_or(
        "give a time such as 2026-03-01T08:00 or 2026-03-01T11:00+03:00, or an age such as 2h",
    )
}

enum Cell {
    Number(String),
    Text(String),
}

impl From<&str> for Cell {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

fn number(value: Option<impl ToString>) -> Cell {
    Cell::Number(value.map_or_else(String::new, |value| value.to_string()))
}

fn csv_line(args: &Args, cells: impl IntoIterator<Item = Cell>) -> Result<Vec<u8>> {
    let (separator, decimal) = if args.semicolons { (b';', ",") } else { (b',', ".") };
    let mut builder = csv::WriterBuilder::new();
    builder.delimiter(separator).terminator(csv::Terminator::CRLF).buffer_capacity(256);
    let mut line = builder.from_writer(Vec::new());
    line.write_record(cells.into_iter().map(|cell| match cell {
        Cell::Number(number) => number.replace('.', decimal),
        Cell::Text(text) => inert(&text),
    }))?;
    Ok(line.into_inner()?)
}

/// Text that no spreadsheet takes for a formula, whichever separator it splits at.
fn inert(text: &str) -> String {
    let (mut safe, mut may_begin_cell) = (String::new(), true);
    for character in text.chars().map(|c| if c.is_control() { ' ' } else { c }) {
        if may_begin_cell && "=+-@＝＋－＠".contains(character) {
            safe.push('\'');
        }
        safe.push(character);
        may_begin_cell = ",;".contains(character)
            || may_begin_cell && (character.is_whitespace() || character == '"');
    }
    safe
}

/// A row of one of the archive's tables.
trait Row: Serialize {
    const COLUMNS: &[&str];

    fn cells(&self) -> Vec<Cell>;

    fn line(&self) -> String;
}

fn head_cells(at: PlantTime, node: NodeAddress, rest: impl IntoIterator<Item = Cell>) -> Vec<Cell> {
    let time = Cell::Text(humantime::format_rfc3339_millis(at.time).to_string());
    [time, number(Some(u8::from(at.synchronised))), number(Some(node))]
        .into_iter()
        .chain(rest)
        .collect()
}

/// A question mark follows the time of a clock that was not synchronised.
fn head(at: PlantTime, node: NodeAddress) -> String {
    let mark = if at.synchronised { ' ' } else { '?' };
    format!("{}{mark} node {node}", humantime::format_rfc3339_millis(at.time))
}

fn value(value: Value) -> f32 {
    match value {
        Value::Bit(bit) => u8::from(bit).into(),
        Value::Measured(value) => value,
    }
}

impl Row for Event {
    const COLUMNS: &[&str] =
        &["time", "synchronised", "node", "sequence", "point", "value", "quality", "lost"];

    fn cells(&self) -> Vec<Cell> {
        let (point, lost) = match self.what {
            What::Change(point) => (Some(point), None),
            What::Gap { lost } => (None, Some(lost)),
        };
        let quality = point
            .map_or("", |point| if point.quality == Quality::Good { "good" } else { "invalid" });
        let rest = [
            number(Some(self.sequence)),
            number(point.map(|point| point.number)),
            number(point.map(|point| value(point.value)).filter(|value| value.is_finite())),
            quality.into(),
            number(lost),
        ];
        head_cells(self.at, self.node, rest)
    }

    fn line(&self) -> String {
        let head = head(self.at, self.node);
        match self.what {
            What::Change(point) => {
                let doubt = if point.quality == Quality::Good { "" } else { ", invalid" };
                format!("{head} point {}: {}{doubt}", point.number, value(point.value))
            }
            What::Gap { lost } => format!("{head} dropped {lost} events before they were stored"),
        }
    }
}

impl Row for Step {
    const COLUMNS: &[&str] = &[
        "time",
        "synchronised",
        "node",
        "gateway",
        "id",
        "code",
        "phase",
        "who",
        "stage",
        "reason",
        "point",
        "value",
    ];

    fn cells(&self) -> Vec<Cell> {
        let Self { node, at, command, who, progress, value } = self;
        let rest = [
            number(command.gateway),
            // A spreadsheet would round a number of sixteen digits.
            Cell::Text(format!("#{}", command.id)),
            number(Some(command.code)),
            command.phase.name().into(),
            who.as_deref().unwrap_or_default().into(),
            progress.stage().into(),
            progress.reason().unwrap_or_default().into(),
            number(progress.point()),
            number(*value),
        ];
        head_cells(*at, *node, rest)
    }

    fn line(&self) -> String {
        let Self { node, at, command, who, progress, value } = self;
        let by = match (who, command.gateway) {
            (Some(who), _) => format!("by {who:?}"),
            (None, Some(gateway)) => format!("through gateway {gateway}"),
            (None, None) => "by the station".into(),
        };
        let details = [
            progress.reason().map(String::from),
            progress.point().map(|point| format!("point {point}")),
            value.map(|value| format!("value {value}")),
        ];
        let details = String::from_iter(details.iter().flatten().flat_map(|detail| [", ", detail]));
        let (head, stage) = (head(*at, *node), progress.stage());
        format!("{head} command {} ({}) {by}: {stage}{details}", command.code, command.phase)
    }
}

impl Row for Entry {
    const COLUMNS: &[&str] = &["time", "synchronised", "node", "code", "detail", "via", "text"];

    fn cells(&self) -> Vec<Cell> {
        let Self { from, via, notice, .. } = self;
        let rest = [
            number(Some(notice.code)),
            number(Some(notice.detail)),
            Cell::Text(via.iter().map(|channel| channel.label()).collect()),
            Cell::Text(notice.to_string()),
        ];
        head_cells(notice.at, *from, rest)
    }

    fn line(&self) -> String {
        self.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_text_can_begin_a_formula_whatever_the_spreadsheet_splits_at() {
        let cases = [
            ("=1+1", "'=1+1"),
            ("\t\r@SUM(A1)", "  '@SUM(A1)"),
            ("x;=1,\"-2\n+3", "x;'=1,\"'-2 +3"),
            ("http:смена-2", "http:смена-2"),
        ];
        cases.into_iter().for_each(|(text, safe)| assert_eq!(inert(text), safe));
    }

    #[test]
    fn time_is_utc_unless_it_has_an_offset() {
        let midnight = Ok(humantime::parse_rfc3339("2026-03-01T00:00:00Z").unwrap());
        for text in
            ["2026-03-01", "2026-03-01 00:00", "2026-03-01T00:00:00Z", "2026-03-01T03:00+03:00"]
        {
            assert_eq!(parse_time(text), midnight, "{text}");
        }
        assert!(parse_time("2h").unwrap().elapsed().unwrap() >= Duration::from_hours(2));
        assert!(parse_time("01/03/2026").is_err());
    }
}
