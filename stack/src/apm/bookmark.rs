//! How far a gateway has read a station's events: it tells the new from the repeated, and finds gaps.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::events::{Batch, Event, Series};

/// A station repeats only what this gateway has not confirmed, so a few series would do.
const REMEMBERED_SERIES: usize = 16;

/// A place in one station's events. Give it the batches of one subscription after another, each in
/// order of arrival. An archive stores it in the same transaction as the events.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bookmark {
    /// The last number taken from each series, the newest series last.
    read: Vec<(Series, u64)>,
}

/// What a batch adds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fresh<'a> {
    /// The numbers before `first` that the station no longer has, and that were never taken.
    pub gap: Range<u64>,
    /// The number of the first new event.
    pub first: u64,
    /// The new events; none if the batch is a repeat.
    pub events: &'a [Event],
}

impl Bookmark {
    /// Moves past a batch.
    pub fn take<'a>(&mut self, batch: &'a Batch) -> Fresh<'a> {
        let place = self.read.iter().position(|&(series, _)| series == batch.series);
        let expected = match place {
            Some(place) => self.read[place].1 + 1,
            // After a takeover the numbers go on. After a restart they begin again, and so they
            // may after a takeover by a unit that was behind.
            None => self.read.last().map_or(1, |&(_, last)| last + 1).min(batch.start),
        };
        let first = expected.max(batch.first);
        let repeats = (first - batch.first).min(batch.events.len() as u64);
        let last = batch.last().max(expected - 1);
        match place {
            Some(place) => self.read[place].1 = last,
            None => self.read.push((batch.series, last)),
        }
        if self.read.len() > REMEMBERED_SERIES {
            self.read.remove(0);
        }
        Fresh { gap: expected..first, first, events: &batch.events[repeats as usize..] }
    }
}
