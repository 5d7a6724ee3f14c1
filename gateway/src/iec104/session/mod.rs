//! All that one connection does, with no socket and no clock: bytes and the time go in, and bytes
//! and the master's orders come out.

mod requests;

use std::collections::VecDeque;
use std::time::{Instant, SystemTime};

use en2_stack::apm::Phase;
use en2_stack::{NodeAddress, PlantTime};
use jiff::tz::Offset;
use tokio::sync::mpsc;

use super::apdu::Apdu;
use super::backlog::Backlog;
use super::commands::{Commands, Target};
use super::link::{Indication, Link};
use super::object::{end_of_initialisation, pack};
use super::request::{Cot, Request};
use super::scan::Scans;
use super::{Breach, Settings, places};
use crate::plant::{Now, Plant};
use crate::{Adjustment, Hindrance, Step};

/// The most answers that wait for the window: enough for one from every station, twice over.
const ANSWERS: usize = 4096;

/// What the master wants of the gateway.
#[derive(Debug, PartialEq)]
pub(super) enum Action {
    /// Give this command, and call [`Session::handle_given`].
    Command(Request, Target, Phase),
    /// Make this adjustment, and call [`Session::handle_adjusted`].
    Adjust(Request, Adjustment),
}

#[derive(Debug)]
pub(super) struct Session {
    /// Each frame's mark is `place` as it was after that frame.
    link: Link<u64>,
    client: usize,
    may_command: bool,
    zone: Offset,
    /// The same, if objects that are no events carry a time too.
    image_zone: Option<Offset>,
    input: Vec<u8>,
    /// The place in the backlog of the next object to send.
    place: u64,
    answers: VecDeque<Vec<u8>>,
    /// Each waits for the objects before its place, which show what the command has done.
    terminations: VecDeque<(u64, Vec<u8>)>,
    scans: Scans,
    commands: Commands,
    /// What is to be withdrawn, since the master that selected it has gone.
    deserted: Vec<Target>,
    /// Negative answers given.
    pub(super) refusals: u64,
}

impl Session {
    /// `client` is a place in the settings' list.
    pub(super) fn new(now: Instant, settings: &Settings, client: usize) -> Self {
        Self {
            link: Link::new(now, settings.link),
            client,
            may_command: settings.clients[client].commands,
            zone: settings.utc_offset.0,
            image_zone: settings.always_time_tags.then_some(settings.utc_offset.0),
            input: Vec::new(),
            place: 0,
            answers: VecDeque::new(),
            terminations: VecDeque::new(),
            scans: Scans::default(),
            commands: Commands::default(),
            deserted: Vec::new(),
            refusals: 0,
        }
    }

    pub(super) fn handle_bytes(&mut self, bytes: &[u8]) {
        self.input.extend(bytes);
    }

    /// Reads frames until one calls for an action, which must be carried out before the next call.
    pub(super) fn poll_action(
        &mut self,
        now: Now,
        plant: &Plant,
        backlog: &mut Backlog,
    ) -> Result<Option<Action>, Breach> {
        let input = std::mem::take(&mut self.input);
        let (mut rest, mut action) = (&input[..], None);
        while action.is_none()
            && let Some(apdu) = Apdu::take(&mut rest)?
        {
            let indication = self.link.handle_frame(now.instant, apdu)?;
            let acknowledged = &mut backlog.clients[self.client].acknowledged;
            *acknowledged = self.link.take_acknowledged().unwrap_or(0).max(*acknowledged);
            match indication {
                Some(Indication::Started) => self.place = *acknowledged,
                Some(Indication::Stopped) => self.stop(),
                Some(Indication::Asdu(asdu)) => {
                    action = self.take_request(now.at, plant, Request::new(asdu)?)
                }
                None => {}
            }
            if self.answers.len() + self.terminations.len() > ANSWERS {
                return Err(Breach::Flood);
            }
        }
        self.input = rest.into();
        Ok(action)
    }

    pub(super) fn handle_given(
        &mut self,
        request: Request,
        target: Target,
        phase: Phase,
        result: Result<u64, Hindrance>,
    ) {
        match result {
            Ok(id) => self.commands.add(id, request, target, phase),
            Err(_) => self.answer(request.confirmation(false)),
        }
    }

    /// `end` is that of the backlog.
    pub(super) fn handle_adjusted(
        &mut self,
        request: &Request,
        adjustment: Adjustment,
        done: bool,
        end: u64,
    ) {
        self.answer(request.confirmation(done));
        if done && !matches!(adjustment, Adjustment::Clock(_)) {
            self.terminations.push_back((end, request.answer(Cot::Termination, true)));
        }
    }

    /// `end` is that of the backlog when the step came.
    pub(super) fn handle_step(&mut self, step: &Step, end: u64) {
        let answers = self.commands.follow(step);
        answers.confirmation.into_iter().for_each(|answer| self.answer(answer));
        self.terminations.extend(answers.termination.map(|answer| (end, answer)));
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) -> Result<(), Breach> {
        self.link.handle_timeout(now)
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        self.link.poll_timeout()
    }

    /// Makes as many frames as the window allows.
    pub(super) fn fill(&mut self, now: Now, plant: &Plant, backlog: &mut Backlog) {
        while self.link.has_room()
            && let Some(asdu) = self.next_asdu(now.at, plant, backlog)
        {
            self.link.send(now.instant, &asdu, self.place);
        }
    }

    /// The bytes to write. The caller removes those that it has written.
    pub(super) fn output(&mut self) -> &mut Vec<u8> {
        self.link.output()
    }

    pub(super) fn is_started(&self) -> bool {
        self.link.is_started()
    }

    /// Whether a new object in the backlog could be sent.
    pub(super) fn has_room(&self) -> bool {
        self.link.has_room()
    }

    /// Drops all that was asked on this connection. Its commands run on, unanswered.
    pub(super) fn stop(&mut self) {
        self.deserted.extend(self.commands.abandon());
        (self.answers, self.terminations, self.scans) = Default::default();
    }

    /// The preliminary halves that are to be withdrawn.
    pub(super) fn take_deserted(&mut self) -> Vec<Target> {
        std::mem::take(&mut self.deserted)
    }

    fn answer(&mut self, asdu: Vec<u8>) {
        self.refusals += u64::from(Request::is_negative(&asdu));
        self.answers.push_back(asdu);
    }

    /// Events go before a scan, so that no older value follows a newer.
    fn next_asdu(
        &mut self,
        now: PlantTime,
        plant: &Plant,
        backlog: &mut Backlog,
    ) -> Option<Vec<u8>> {
        if !std::mem::replace(&mut backlog.clients[self.client].is_greeted, true) {
            return Some(end_of_initialisation(plant.address()));
        }
        let is_due = |(place, _): &mut (u64, _)| *place <= self.place;
        let answer = self.answers.pop_front();
        if let answer @ Some(_) = answer.or_else(|| Some(self.terminations.pop_front_if(is_due)?.1))
        {
            return answer;
        }
        if let missed @ 1.. = backlog.oldest().saturating_sub(self.place) {
            (self.place, backlog.missed) = (backlog.oldest(), backlog.missed + missed);
            plant.addresses().for_each(|node| self.scans.begin(node, None));
            let missed = [places::missed(plant.address(), missed, now)];
            return pack(missed, Cot::Spontaneous, 0, Some(self.zone)).map(|packed| packed.asdu);
        }
        let Some(packed) = pack(backlog.from(self.place), Cot::Spontaneous, 0, Some(self.zone))
        else {
            return self.scans.next(now, plant, self.image_zone);
        };
        self.place += u64::from(packed.count);
        Some(packed.asdu)
    }
}

/// For fuzzing: gives `bytes` to a started connection that may command, and checks that all it
/// answers is whole frames.
pub fn exercise(bytes: &[u8]) {
    let now = Now { instant: Instant::now(), at: PlantTime::new(SystemTime::UNIX_EPOCH, true) };
    let (gateway, mut settings) =
        (NodeAddress::new(1).expect("1 is an address"), Settings::default());
    settings.clients[0].commands = true;
    let mut plant = Plant::new(now.instant, gateway, &crate::Settings::default(), 0);
    let (mut backlog, mut session) =
        (Backlog::new(gateway, &settings), Session::new(now.instant, &settings, 0));
    session.handle_bytes(&[&[0x68, 4, 7, 0, 0, 0], bytes].concat());
    while let Ok(Some(action)) = session.poll_action(now, &plant, &mut backlog) {
        match action {
            Action::Adjust(request, adjustment) => {
                let done = plant.adjust(now, adjustment, "".into()).is_ok();
                session.handle_adjusted(&request, adjustment, done, 0);
            }
            Action::Command(request, target @ (node, code), phase) => {
                let order = crate::Order { node, code, phase, who: "".into() };
                let result = plant.give(now, order, mpsc::channel(1).0);
                session.handle_given(request, target, phase, result);
            }
        }
    }
    session.fill(now, &plant, &mut backlog);
    let mut output = &session.output()[..];
    while !output.is_empty() {
        assert!(matches!(Apdu::take(&mut output), Ok(Some(_))));
    }
}
