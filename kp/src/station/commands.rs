//! The buffer of commands, and which of them run when.

use std::collections::VecDeque;

use en2_rpm::Instant;
use en2_stack::apm::{Command, Phase, Reason, Report, Stage};

use super::Effect;
use super::indications::Indications;
use super::run::{Run, Turn};
use crate::field::Ticket;
use crate::tables::Tables;

/// Room for a through route, which is three commands, and one more.
const BUFFER: usize = 4;

#[derive(Debug)]
struct Job {
    /// Of a responsible command, the half that reports are now about.
    command: Command,
    run: Run,
    is_prepared: bool,
    due: Instant,
}

#[derive(Debug)]
pub(super) struct Commands {
    /// Each with when it came; the next to run first.
    buffer: Vec<(Command, Instant)>,
    jobs: Vec<Job>,
    /// Nothing begins while new tables wait for the running commands to end.
    pub(super) is_held: bool,
    next_ticket: Ticket,
    pub(super) effects: VecDeque<Effect>,
}

impl Commands {
    pub(super) fn new(first_ticket: Ticket) -> Self {
        let (buffer, jobs, effects) = Default::default();
        Self { buffer, jobs, is_held: false, next_ticket: first_ticket, effects }
    }

    pub(super) fn waiting(&self) -> usize {
        self.buffer.len()
    }

    pub(super) fn running(&self) -> usize {
        self.jobs.len()
    }

    /// Takes a command. Call [`advance`](Self::advance) before and after.
    pub(super) fn take(&mut self, now: Instant, command: Command, tables: &Tables) {
        let Some(program) = tables.programs.get(&command.code) else {
            return self.say(command.ended(Stage::Unknown, Reason::NotDefined));
        };
        let is_its_half =
            |other: Command| (other.code, other.gateway) == (command.code, command.gateway);
        let refusal = match (command.phase, program.is_responsible()) {
            (Phase::Ordinary, true) => Reason::Responsible,
            (Phase::Ordinary, false) => return self.queue(now, command, tables),
            (_, false) => Reason::NotResponsible,
            (Phase::Prepare, true) => {
                self.withdraw(is_its_half);
                return self.queue(now, command, tables);
            }
            (Phase::Execute, true) => {
                match self.jobs.iter_mut().find(|job| job.is_prepared && is_its_half(job.command)) {
                    Some(job) => {
                        (job.command, job.is_prepared) = (command, false);
                        job.run.handle_executive();
                        self.say(command.reached(Stage::Queued));
                        return self.say(command.reached(Stage::Started));
                    }
                    None => Reason::NotPrepared,
                }
            }
            // Any gateway may take back what another has prepared.
            (Phase::Cancel, true) if self.withdraw(|other| other.code == command.code) => {
                return self.say(command.reached(Stage::Done));
            }
            (Phase::Cancel, true) => Reason::NotPrepared,
        };
        self.say(command.ended(Stage::Refused, refusal));
    }

    pub(super) fn handle_pulsed(&mut self, ticket: Ticket, is_good: bool) {
        self.jobs.iter_mut().for_each(|job| job.run.handle_pulsed(ticket, is_good));
    }

    /// Moves every command on as far as it goes.
    pub(super) fn advance(&mut self, now: Instant, points: &Indications, tables: &Tables) {
        let has_expired = |&mut (_, came): &mut (_, Instant)| now >= came + tables.expiry;
        for (command, _) in Vec::from_iter(self.buffer.extract_if(.., has_expired)) {
            self.say(command.ended(Stage::Expired, Reason::WaitedTooLong));
        }
        for job in std::mem::take(&mut self.jobs) {
            self.work(now, job, points);
        }
        while let Some(place) = (0..self.buffer.len()).find(|&place| self.may_begin(place, tables))
        {
            let (command, _) = self.buffer.remove(place);
            self.say(command.reached(Stage::Started));
            let run = Run::new(&tables.programs[&command.code]);
            self.work(now, Job { command, run, is_prepared: false, due: now }, points);
        }
    }

    pub(super) fn poll_timeout(&self, tables: &Tables) -> Option<Instant> {
        let expiries = self.buffer.iter().map(|&(_, came)| came + tables.expiry);
        self.jobs.iter().map(|job| job.due).chain(expiries).min()
    }

    /// Cancels the waiting commands that `new` gives another meaning, or none.
    pub(super) fn rewire(&mut self, old: &Tables, new: &Tables) {
        let differs =
            |(it, _): &mut (Command, _)| old.programs.get(&it.code) != new.programs.get(&it.code);
        for (command, _) in Vec::from_iter(self.buffer.extract_if(.., differs)) {
            self.say(command.ended(Stage::Refused, Reason::Cancelled));
        }
    }

    /// Ends every command, with no report, and opens their outputs.
    pub(super) fn drop_all(&mut self) {
        self.buffer.clear();
        self.effects.extend(self.jobs.drain(..).filter_map(|job| job.run.abort()).map(Effect::Act));
    }

    fn queue(&mut self, now: Instant, command: Command, tables: &Tables) {
        let goes_before = |&(other, _): &(Command, _)| {
            other.phase == Phase::Prepare || command.phase == Phase::Ordinary
        };
        let place = self.buffer.partition_point(goes_before);
        self.buffer.insert(place, (command, now));
        if self.buffer.len() > BUFFER && !self.may_begin(place, tables) {
            self.buffer.remove(place);
            return self.say(command.ended(Stage::Overflow, Reason::BufferFull));
        }
        self.say(command.reached(Stage::Queued));
    }

    /// A command overtakes only those that it could run beside, so it delays none of them.
    fn may_begin(&self, place: usize, tables: &Tables) -> bool {
        let ahead = self.buffer[..place].iter().map(|(command, _)| command);
        let mut others = self.jobs.iter().map(|job| &job.command).chain(ahead);
        !self.is_held
            && others.all(|it| tables.may_run_together(it.code, self.buffer[place].0.code))
    }

    /// Runs a job until it ends, or must wait among the jobs.
    fn work(&mut self, now: Instant, mut job: Job, points: &Indications) {
        let report = loop {
            let command = job.command;
            match job.run.advance(now, |point| points.get(point), self.next_ticket) {
                Turn::Act(act) => {
                    self.next_ticket.0 = self.next_ticket.0.wrapping_add(1);
                    self.effects.push_back(Effect::Act(act));
                }
                Turn::Prepared => {
                    job.is_prepared = true;
                    self.say(command.reached(Stage::Prepared));
                }
                Turn::Wait(due) => return self.jobs.push(Job { due, ..job }),
                Turn::Done => break command.reached(Stage::Done),
                Turn::Failed(reason @ Reason::NotExecuted, _) => {
                    break command.ended(Stage::Expired, reason);
                }
                Turn::Failed(reason, point) => {
                    break Report { point, ..command.ended(Stage::Failed, reason) };
                }
            }
        };
        self.end(&job, report);
    }

    /// Cancels the preliminary halves that `is_meant`. Returns whether there was any.
    fn withdraw(&mut self, is_meant: impl Fn(Command) -> bool) -> bool {
        let is_meant = |command: Command| command.phase == Phase::Prepare && is_meant(command);
        let before = self.effects.len();
        for (command, _) in Vec::from_iter(self.buffer.extract_if(.., |(it, _)| is_meant(*it))) {
            self.say(command.ended(Stage::Refused, Reason::Cancelled));
        }
        for job in Vec::from_iter(self.jobs.extract_if(.., |job| is_meant(job.command))) {
            self.end(&job, job.command.ended(Stage::Failed, Reason::Cancelled));
        }
        self.effects.len() > before
    }

    fn end(&mut self, job: &Job, report: Report) {
        self.effects.extend(job.run.abort().map(Effect::Act));
        self.say(report);
    }

    fn say(&mut self, report: Report) {
        self.effects.push_back(Effect::Report(report));
    }
}
