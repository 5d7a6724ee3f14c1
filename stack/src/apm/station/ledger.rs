//! The last commands, each with its last report: it knows a repeat, and what a takeover interrupts.

use std::collections::VecDeque;

use crate::apm::{Command, Phase, Report, Stage};

/// A gateway repeats a command for seconds at most, and only until its first report.
const REMEMBERED: usize = 1024;
/// A repeat that the other unit does not know names an old series, and so is not run either.
const MIRRORED: usize = 32;

#[derive(Debug, Default)]
pub(super) struct Ledger(VecDeque<Report>);

impl Ledger {
    pub(super) fn knows(&self, command: Command) -> bool {
        self.place_of(command).is_some()
    }

    pub(super) fn enter(&mut self, report: Report) {
        let Report { command, stage, .. } = report;
        match self.place_of(command) {
            Some(place) => self.0[place] = report,
            None => self.0.push_back(report),
        }
        // A preliminary half that is used up gets no report of its own.
        if let (Phase::Execute, Stage::Started) | (Phase::Cancel, Stage::Done) =
            (command.phase, stage)
        {
            let is_used = |entry: &&mut Report| {
                entry.stage == Stage::Prepared && entry.command.code == command.code
            };
            self.0.iter_mut().filter(is_used).for_each(|entry| entry.stage = Stage::Done);
        }
        if self.0.len() > REMEMBERED {
            self.0.remove(self.0.iter().position(|entry| entry.stage.is_final()).unwrap_or(0));
        }
    }

    /// The commands that have had no final report.
    pub(super) fn open(&self) -> Vec<Command> {
        self.0.iter().filter(|entry| !entry.stage.is_final()).map(|entry| entry.command).collect()
    }

    /// What a new partner needs: the open commands, and the latest.
    pub(super) fn for_mirror(&self) -> impl Iterator<Item = &Report> {
        let recent = self.0.len().saturating_sub(MIRRORED);
        let entries = self.0.iter().enumerate();
        entries
            .filter(move |(at, entry)| *at >= recent || !entry.stage.is_final())
            .map(|(_, it)| it)
    }

    fn place_of(&self, command: Command) -> Option<usize> {
        let key = |command: Command| (command.gateway, command.id);
        self.0.iter().rposition(|entry| key(entry.command) == key(command))
    }
}
