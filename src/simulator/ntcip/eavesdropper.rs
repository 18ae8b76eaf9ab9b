//! Pictures a real road sign from the responses that it gives the agent.

use super::packet::{self, Assembler, Packet};
use super::table::{
    BLANK, CURRENT, MULTI, ON_FACE, ROWS, Table, cell, clock_object, full_name, message_crc, relative_name,
};
use super::{RoadSign, multi};
use crate::protocol::Setup;
use crate::simulator::{Device, Eavesdropper, View};

/// More than an agent ever asks one sign about, unless its font keeps changing.
const MOST_OBJECTS: usize = 4096;
/// The objects that decide what a sign makes of a message: its sizes, fonts, limits, rows and thermometers.
const DESCRIPTION: [&[u32]; 6] = [&[2], &[3], &[4], &[5, 3], &[5, 6], &[9, 9]];

struct RoadSignEavesdropper {
    setup: Setup,
    heard: Table,
    assembler: Assembler,
    /// The id of the request whose response is due. Any other response is late, and would turn the picture back.
    awaited: Option<i64>,
    /// The id of the message on the face, and its MULTI once that is known.
    face: (Vec<u8>, Option<Vec<u8>>),
}

pub fn eavesdrop(setup: &Setup) -> Box<dyn Eavesdropper> {
    let (heard, assembler, face) = Default::default();
    Box::new(RoadSignEavesdropper { setup: setup.clone(), heard, assembler, awaited: None, face })
}

impl RoadSignEavesdropper {
    fn take(&mut self, response: Packet) {
        for (name, value) in response.bindings {
            match relative_name(&name) {
                Some(name) if name == ON_FACE && value.bytes != self.face.0 => self.face = (value.bytes.clone(), None),
                Some(name) if name == cell(MULTI, CURRENT, 1) => self.face.1 = Some(value.bytes.clone()),
                _ => {}
            }
            if self.heard.0.len() < MOST_OBJECTS || self.heard.0.contains_key(&name) {
                self.heard.0.insert(name, value);
            }
        }
        if let ([memory, high, low, crc @ ..], None) = (&self.face.0[..], &self.face.1) {
            let text = self.heard.bytes(&cell(MULTI, (*memory).into(), u16::from_be_bytes([*high, *low]).into()));
            self.face.1 = (u32::from(*memory) != BLANK && message_crc(text, 0, 0) == crc).then(|| text.to_vec());
        }
    }

    fn knows_size(&self) -> bool {
        self.heard.get(&[2, 4, 0]).is_some()
    }
}

impl Eavesdropper for RoadSignEavesdropper {
    fn overhear(&mut self, bytes: &[u8]) {
        self.assembler.clear();
        for byte in bytes {
            match self.assembler.push(*byte) {
                Some(Ok(request)) if request.kind != packet::RESPONSE => self.awaited = Some(request.id),
                Some(Ok(response))
                    if self.awaited.take_if(|id| *id == response.id).is_some() && response.error == 0 =>
                {
                    self.take(response);
                }
                _ => {}
            }
        }
    }

    fn view(&self) -> View {
        let face = self.face.1.as_deref().unwrap_or_default();
        if self.knows_size() {
            return multi::view(face, &self.heard, None);
        }
        let mut assumed = RoadSign::new(&self.setup).table;
        assumed.0.extend(self.heard.0.clone());
        multi::view(face, &assumed, None)
    }

    fn twin(&self) -> Box<dyn Device> {
        let mut twin = RoadSign::new(&self.setup);
        if self.knows_size() {
            let branches = DESCRIPTION.map(full_name);
            let describes =
                |name: &[u32]| name == clock_object(1) || branches.iter().any(|branch| name.starts_with(branch));
            twin.table.0.retain(|name, _| !describes(name));
            twin.table.0.extend(self.heard.0.clone().into_iter().filter(|(name, _)| describes(name)));
            for count in [[5, 3, 0], [5, 6, 0]] {
                twin.table.update_number(&count, twin.table.number(&count).unwrap_or(0).min(ROWS.into()));
            }
        }
        Box::new(twin)
    }
}
