//! What the upper level, or a reloaded config, changes in the gateway itself.

use std::sync::Arc;
use std::time::Instant;

use en2_stack::apm::{Command, Phase, Stage};
use en2_stack::internal::seconds_between;
use en2_stack::{SettingError, SynSettings};

use super::{Now, Output, Plant};
use crate::{Adjustment, Posture, Progress, Settings, Step, Update};

impl Plant {
    pub(crate) fn syn(&self) -> SynSettings {
        self.syn
    }

    pub(crate) fn posture(&self) -> Posture {
        Posture {
            commanding: self.commanding,
            syn_period: self.syn.period,
            syn_turn: self.syn.turn,
            syn_turns: self.syn.turns,
            archive_alarm: self.out.storage.as_ref().and_then(|storage| storage.alarm.clone()),
        }
    }

    /// The clock itself is the node's to set; `now` is from before it has.
    pub(crate) fn adjust(
        &mut self,
        now: Now,
        adjustment: Adjustment,
        who: Arc<str>,
    ) -> Result<(), SettingError> {
        let (mut trial, mut commanding) = (en2_stack::Settings::default(), self.commanding);
        trial.syn = self.syn;
        let value = match adjustment {
            Adjustment::Commanding(on) => {
                commanding = on;
                u8::from(on).into()
            }
            Adjustment::SynPeriod(period) => {
                trial.syn.period = period;
                period.as_secs_f64()
            }
            Adjustment::SynTurn(turn) => {
                trial.syn.turn = turn;
                turn.into()
            }
            Adjustment::SynTurns(turns) => {
                trial.syn.turns = turns;
                turns.into()
            }
            Adjustment::Clock(time) => seconds_between(now.at.time, time),
        };
        let verdict = trial.validate();
        let (node, code) = (self.out.address, adjustment.code());
        let command =
            Command { gateway: Some(node), id: self.out.next_id(), code, phase: Phase::Ordinary };
        let stage = if verdict.is_ok() { Stage::Done } else { Stage::Refused };
        let (who, progress) = (Some(who), Progress::Reported(stage, None, None));
        self.out.record_step(Step { node, at: now.at, command, who, progress, value: Some(value) });
        verdict.map(|()| self.assume(commanding, trial.syn))
    }

    pub(crate) fn reconfigure(&mut self, now: Instant, old: &Settings, new: &Settings) {
        self.pings = new.pings;
        self.expect(now, new);
        let commanding =
            if old.commanding == new.commanding { self.commanding } else { new.commanding };
        self.assume(commanding, if old.syn == new.syn { self.syn } else { new.syn });
    }

    fn assume(&mut self, commanding: bool, syn: SynSettings) {
        let before = self.posture();
        (self.commanding, self.syn) = (commanding, syn);
        self.out.queue.push(Output::Schedule(syn));
        if self.posture() != before {
            self.out.tell(Update::Posture(self.posture()));
        }
    }
}
