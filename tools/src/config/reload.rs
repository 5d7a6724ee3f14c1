//! Which keys a running daemon can take from a new config, and which must wait for a restart.

use en2_stack::SynSettings;

use super::Daemon;

impl Daemon {
    /// Takes the bus keys, the SYN schedule, chrony's socket and what the role can from `new`, and
    /// returns the names of all else that differs.
    pub(crate) fn update_from(&mut self, new: Self) -> Vec<&'static str> {
        let Self { node, role, metrics, socket, socket_mode, realtime, chrony } = new;
        let (old, settings) = (&mut self.node, node.settings);
        let SynSettings { period, turns, turn, holdoff, .. } = settings.syn;
        let syn = &mut old.settings.syn;
        (old.keys, self.chrony, syn.period, syn.turns, syn.turn) =
            (node.keys, chrony, period, turns, turn);

        let changes = [
            ("node.address", old.address != node.address),
            ("node.bus", old.interfaces != node.interfaces),
            ("node.socket", self.socket != socket),
            ("node.socket_mode", self.socket_mode != socket_mode),
            ("node.metrics", self.metrics != metrics),
            ("node.priority", old.settings.priority != settings.priority),
            ("[rpm]", old.settings.rpm != settings.rpm),
            ("[filter]", old.settings.filter != settings.filter),
            ("syn.holdoff", old.settings.syn.holdoff != holdoff),
            ("[standby]", old.standby != node.standby),
            ("[realtime]", self.realtime != realtime),
        ];
        let waiting = changes.into_iter().filter_map(|(name, differs)| differs.then_some(name));
        waiting.chain(self.role.update_from(role)).collect()
    }
}
