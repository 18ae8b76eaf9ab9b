//! Something is on display: the acks, events, history and state that follow from it.

use super::Sign;
use super::acks::{Goal, Verdict};
use super::reconcile::{Target, settled};
use crate::content::Name;
use crate::line::{AckReason, Delivery, EventKind, Output, Play, Shared, Showing, Status};
use crate::schedule::Source;
use crate::time::stamp;

impl Sign {
    /// `evidence` is that of the step which did it; none where the sign showed it already.
    pub(super) fn displayed(
        &mut self,
        target: &Target,
        shows: &[usize],
        evidence: Option<(Delivery, &[u8])>,
        shared: &mut Shared,
    ) {
        let earlier = self.showing.as_ref().map(|showing| showing.delivery).unwrap_or_default();
        let delivery = evidence.map_or(earlier, |(delivery, _)| delivery);
        self.answer_where(shared, |_, pending| {
            let delivered = match evidence {
                Some((delivery, reply)) => Verdict::from(Status::from(delivery)).with_reply(reply),
                // A planner may learn only after its last step that no more are needed.
                None if pending.attempts > 0 => Status::Sent.into(),
                None => Status::Unchanged.into(),
            };
            match &pending.goal {
                _ if !target.serves(pending) => None,
                Goal::Show(key) if target.position(key).is_some_and(|index| shows.contains(&index)) => Some(delivered),
                Goal::Show(_) => settled(pending, Verdict::because(Status::Accepted, AckReason::WaitingTurn)),
                _ => settled(pending, delivered),
            }
        });
        self.interrupted = false;
        let marks: Vec<_> = shows.iter().filter_map(|index| target.marks.get(*index)).collect();
        let on_display: Vec<_> = marks.iter().map(|mark| (mark.entry.key.clone(), mark.version)).collect();
        let text = marks.iter().map(|mark| &*mark.text).collect::<Vec<_>>().join(" | ");
        let names: Vec<Name> = marks.iter().map(|mark| mark.entry.name.clone()).collect();
        // After a restart, a sign that kept its page has been showing it all along.
        let kept = evidence.is_none()
            && self.on_display.is_empty()
            && self.showing.as_ref().is_some_and(|showing| showing.text == text && showing.names == names);
        for (mark, id) in marks.iter().zip(&on_display) {
            let first_time = self.renders.mark_shown(&mark.entry.key, mark.version);
            if kept || self.on_display.contains(id) {
                continue;
            }
            let (name, source, text) = (mark.entry.name.clone(), mark.entry.source, mark.text.to_string());
            if first_time && source != Source::Blank {
                self.emit(EventKind::Shown { name: name.clone(), source, text: text.clone(), delivery }, shared);
            }
            let play = Play { at: shared.now.wall, sign: self.config.id.clone(), name, source, text, delivery };
            shared.outputs.push(Output::Played(play));
        }
        let current = target.marks.get(target.wanted.current).filter(|_| shows.contains(&target.wanted.current));
        let Some(lead) = current.or(marks.first().copied()) else { return };
        let (name, source) = (lead.entry.name.clone(), lead.entry.source);
        let unchanged = self.showing.take().filter(|_| kept || self.on_display == on_display);
        let since = unchanged.map_or_else(|| stamp(shared.now.wall), |showing| showing.since);
        self.showing = Some(Showing { name, names, text, source, delivery, since });
        self.on_display = on_display;
    }

    pub(super) fn hand_over(&mut self, command: &str, delivery: Delivery, shared: &mut Shared) {
        let (name, source, at) = (Name::known(command), Source::Manual, shared.now.wall);
        let play = Play { at, sign: self.config.id.clone(), name: name.clone(), source, text: String::new(), delivery };
        shared.outputs.push(Output::Played(play));
        self.showing =
            Some(Showing { names: vec![name.clone()], name, text: String::new(), source, delivery, since: stamp(at) });
        self.on_display.clear();
    }
}
