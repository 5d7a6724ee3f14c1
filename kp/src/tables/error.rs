//! A mistake in a station's config, and where it is.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;

use humantime::format_duration;

/// A mistake in the `[kp]` table.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct SetupError {
    /// Its dotted place within the table, such as `commands.2.steps.0`.
    pub key: String,
    message: String,
}

impl SetupError {
    pub(crate) fn new(key: impl Display, message: impl Display) -> Self {
        Self { key: key.to_string(), message: message.to_string() }
    }

    /// The same mistake, seen from the table that holds this one.
    pub(crate) fn within(self, outer: impl Display) -> Self {
        Self { key: format!("{outer}.{}", self.key), ..self }
    }
}

/// Makes each of a list's entries, and places a mistake at the entry's index under `key`.
pub(crate) fn each<E, T>(
    key: &str,
    entries: &[E],
    mut make: impl FnMut(&E) -> Result<T, SetupError>,
) -> Result<Vec<T>, SetupError> {
    let made = entries.iter().enumerate();
    made.map(|(at, entry)| make(entry).map_err(|error| error.within(at).within(key))).collect()
}

pub(crate) fn span(
    key: &str,
    value: Duration,
    millis: RangeInclusive<u64>,
) -> Result<Duration, SetupError> {
    let [least, most] = [*millis.start(), *millis.end()].map(Duration::from_millis);
    let range =
        format_args!("give a time from {} to {}", format_duration(least), format_duration(most));
    (least..=most).contains(&value).then_some(value).ok_or_else(|| SetupError::new(key, range))
}
