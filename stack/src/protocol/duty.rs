//! Joins a standby unit to the rest of the protocol: what it is told, and what its duty permits.

use bytes::Bytes;
use en2_filter::Class;

use super::announcer::Announcer;
use super::{DropReason, Output, Protocol};
use crate::channel::PerChannel;
use crate::clock::Moment;
use crate::notice::{Fault, TOOK_OVER};
use crate::standby::{Action, Context, Duty, Pairing, Path, Standby};
use crate::wire::{Body, Frame, Heartbeat, Hello, Mac, WireError};
use crate::{Channel, Event, StandbyError};

impl<T> Protocol<T> {
    /// Takes a message from one of the two partner links.
    pub fn handle_partner_message(&mut self, now: Moment, link: usize, message: &[u8]) {
        _ = self.with_standby(now, |standby, context| {
            match Heartbeat::decode(context.keys, message) {
                Ok((said, piece)) => {
                    _ = standby.handle_heartbeat(context, Path::Link(link), &said, piece)
                }
                Err(error) => standby.handle_bad_message(now.instant, error == WireError::Check),
            }
        });
    }

    /// Whether the node may use the bus now.
    pub fn is_active(&self, now: Moment) -> bool {
        let duty = self.standby.as_ref().map_or(Duty::Active, |standby| standby.duty(now.instant));
        !matches!(duty, Duty::Checking | Duty::Passive)
    }

    /// Begins a planned change of sides.
    pub fn switch_over(&mut self, now: Moment) -> Result<(), StandbyError> {
        self.with_standby(now, Standby::switch_over)?
    }

    /// Takes the result of the unit's self-check.
    pub fn set_healthy(&mut self, now: Moment, healthy: bool) {
        _ = self.with_standby(now, |standby, _| standby.healthy = healthy);
    }

    /// Takes a state block for the partner.
    pub fn publish_state(&mut self, now: Moment, block: Bytes) -> Result<(), StandbyError> {
        self.with_standby(now, |standby, context| standby.publish(context, block))?
    }

    /// Takes a role's share of the self-check.
    pub(crate) fn set_role_fit(&mut self, now: Moment, is_fit: bool) {
        _ = self.with_standby(now, |standby, _| standby.role_is_fit = is_fit);
    }

    /// Takes a role's state block, to be sent at once.
    pub(crate) fn mirror(&mut self, now: Moment, id: u64, block: Bytes) {
        _ = self.with_standby(now, |standby, context| standby.mirror_now(context, id, block));
    }

    /// What a role must know of the pair.
    pub(crate) fn pairing(&self) -> Pairing {
        match &self.standby {
            Some(standby) => standby.pairing(self.told == Event::Active),
            None => Pairing::ALONE,
        }
    }

    /// The last state block published or received.
    pub fn state(&self) -> Option<Bytes> {
        self.standby.as_ref()?.block()
    }

    /// Takes a packet that came to this unit's own MAC.
    pub(super) fn take_heartbeat(
        &mut self,
        now: Moment,
        channel: Channel,
        bytes: &[u8],
    ) -> Result<(), DropReason> {
        let is_deaf = self.settings.filter.strict && self.channels[channel].overloaded;
        let result = match Heartbeat::decode(&self.out.keys, bytes) {
            Err(error) => Err(error.into()),
            Ok(_) if is_deaf => Err(DropReason::Overloaded),
            Ok((said, _)) => {
                let hear = |standby: &mut Standby, context: Context| {
                    standby.handle_heartbeat(context, Path::Bus(channel), &said, None)
                };
                if self.with_standby(now, hear) == Ok(true) {
                    Ok(())
                } else {
                    Err(DropReason::Repeat)
                }
            }
        };
        self.filter(now, channel, if result.is_ok() { Class::Addressed } else { Class::Waste });
        result
    }

    pub(super) fn run_standby(&mut self, now: Moment) {
        _ = self.with_standby(now, Standby::handle_timeout);
        let Some(standby) = &self.standby else { return };
        for (fault, stands, detail) in self.pair_faults.review(now.instant, standby) {
            self.raise(now, fault, stands, detail);
        }
    }

    /// Brings `self.duty` up to `now`. Everything that may send begins with this.
    pub(super) fn follow_duty(&mut self, now: Moment) {
        let Some(standby) = &self.standby else { return };
        let (duty, unit) = (standby.duty(now.instant), standby.unit());
        let before = std::mem::replace(&mut self.duty, duty);
        let has_taken_over =
            std::mem::replace(&mut self.takeovers, standby.takeovers()) != self.takeovers;
        if duty == before && !has_taken_over {
            return;
        }
        if has_taken_over {
            self.take_over(now, unit.into());
        }
        // A unit that takes over anew after a stall may not have had the bus meanwhile.
        if has_taken_over && std::mem::replace(&mut self.told, Event::Passive) != Event::Passive {
            self.out.queue.push_back(Output::Event(Event::Passive));
        }
        match duty {
            Duty::Passive => self.peers.senders().for_each(|sender| sender.cancel()),
            Duty::Leaving => self.out.broadcast(
                now.instant,
                Body::Hello(Hello { leaving: true, rival: None }),
                None,
            ),
            Duty::Active | Duty::Draining | Duty::Checking => {}
        }
        let event = match duty {
            Duty::Active => Event::Active,
            Duty::Draining | Duty::Leaving => Event::HandingOver,
            Duty::Passive => Event::Passive,
            Duty::Checking => return,
        };
        if std::mem::replace(&mut self.told, event) != event {
            self.out.queue.push_back(Output::Event(event));
        }
        for address in self.peers.with_pending() {
            self.run_sender(now.instant, address);
        }
        self.announce(now.instant);
    }

    fn take_over(&mut self, now: Moment, unit: u8) {
        // What waits from before would now go after telegrams that the partner sent later.
        self.peers.senders().for_each(|sender| sender.cancel());
        self.announcer = Announcer::new(now.instant, self.settings.filter.window);
        self.announcer.claim_now(now.instant);
        self.raise_code(now, TOOK_OVER, unit.into());
        // The gateways have not heard what this unit raised while it was passive.
        self.pair_faults = Default::default();
        for channel in Channel::BOTH {
            let state = &self.channels[channel];
            let faults = [
                (Fault::LinkDown(channel), state.link_up == Some(false)),
                (Fault::Overload(channel), state.overloaded),
            ];
            faults
                .into_iter()
                .filter(|&(_, stands)| stands)
                .for_each(|(fault, _)| self.raise(now, fault, true, 0));
        }
    }

    fn with_standby<R>(
        &mut self,
        now: Moment,
        job: impl FnOnce(&mut Standby, Context) -> R,
    ) -> Result<R, StandbyError> {
        let standby = self.standby.as_mut().ok_or(StandbyError::NotAPair)?;
        let links = PerChannel::from_fn(|channel| self.channels[channel].link_up == Some(true));
        let context = Context {
            now: now.instant,
            links,
            has_pending: self.pending > 0,
            keys: &self.out.keys,
        };
        let result = job(standby, context);

        let (address, unit) = (self.out.address, standby.unit());
        while let Some(action) = standby.poll_action() {
            match action {
                Action::Send(Path::Link(link), message) => {
                    self.out.queue.push_back(Output::Partner(link, message))
                }
                Action::Send(Path::Bus(channel), message) => {
                    let (to, from) =
                        (Mac::of_unit(address, unit.partner()), Mac::of_unit(address, unit));
                    self.out.push_frame(
                        channel,
                        Frame::build(to, from, self.out.priority, |out| out.extend(message)),
                    );
                }
                Action::Reclaim => self.announcer.claim_now(now.instant),
                Action::Received => self.out.queue.push_back(Output::Event(Event::StateReceived)),
            }
        }
        self.follow_duty(now);
        Ok(result)
    }
}
