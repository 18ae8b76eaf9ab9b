//! Sums, XOR and CRCs.

use crc::Algorithm;

use crate::input::{Invalid, Reason, suggest};

#[derive(Clone, Copy, Debug)]
pub struct Checksum {
    pub method: Method,
    /// The result is subtracted from zero: its two's complement.
    pub negate: bool,
    /// Every bit of the result is flipped: its one's complement.
    pub invert: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Method {
    Sum { bits: u8, seed: u32 },
    Xor { seed: u32 },
    Crc(Algorithm<u32>),
}

/// Gives the `crc` crate's algorithms of any width one type.
macro_rules! catalogue {
    ($($name:literal $algorithm:ident),* $(,)?) => {
        &[$(($name, Algorithm {
            width: crc::$algorithm.width,
            poly: crc::$algorithm.poly as u32,
            init: crc::$algorithm.init as u32,
            refin: crc::$algorithm.refin,
            refout: crc::$algorithm.refout,
            xorout: crc::$algorithm.xorout as u32,
            check: crc::$algorithm.check as u32,
            residue: crc::$algorithm.residue as u32,
        })),*]
    };
}

/// By the names that manuals and CRC calculators use. Some algorithms have two.
#[rustfmt::skip]
#[allow(clippy::unnecessary_cast, reason = "only the 32-bit algorithms need no cast")]
pub static NAMED_CRCS: &[(&str, Algorithm<u32>)] = catalogue![
    "crc-8/smbus" CRC_8_SMBUS, "crc-8/maxim" CRC_8_MAXIM_DOW, "crc-8/maxim-dow" CRC_8_MAXIM_DOW,
    "crc-8/sae-j1850" CRC_8_SAE_J1850,
    "crc-16/modbus" CRC_16_MODBUS, "crc-16/arc" CRC_16_ARC, "crc-16/xmodem" CRC_16_XMODEM,
    "crc-16/kermit" CRC_16_KERMIT, "crc-16/ccitt-false" CRC_16_IBM_3740, "crc-16/ibm-3740" CRC_16_IBM_3740,
    "crc-16/x-25" CRC_16_IBM_SDLC, "crc-16/ibm-sdlc" CRC_16_IBM_SDLC, "crc-16/aug-ccitt" CRC_16_SPI_FUJITSU,
    "crc-16/mcrf4xx" CRC_16_MCRF4XX, "crc-16/genibus" CRC_16_GENIBUS, "crc-16/dnp" CRC_16_DNP,
    "crc-16/usb" CRC_16_USB, "crc-16/umts" CRC_16_UMTS, "crc-16/maxim" CRC_16_MAXIM_DOW,
    "crc-32" CRC_32_ISO_HDLC, "crc-32/iso-hdlc" CRC_32_ISO_HDLC, "crc-32/mpeg-2" CRC_32_MPEG_2,
    "crc-32/bzip2" CRC_32_BZIP2, "crc-32/iscsi" CRC_32_ISCSI,
];

impl Method {
    /// Case and punctuation do not matter.
    pub fn named(name: &str) -> Result<Self, Invalid> {
        let bare = |name: &str| name.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
        let given = bare(name);
        match given.as_str() {
            "sum8" => Ok(Self::Sum { bits: 8, seed: 0 }),
            "sum16" => Ok(Self::Sum { bits: 16, seed: 0 }),
            "xor" => Ok(Self::Xor { seed: 0 }),
            _ => match NAMED_CRCS.iter().find(|(known, _)| bare(known) == given) {
                Some((_, algorithm)) => Ok(Self::Crc(*algorithm)),
                None => {
                    let known = ["sum8", "sum16", "xor"].into_iter().chain(NAMED_CRCS.iter().map(|(name, _)| *name));
                    Err(Reason::UnknownName.because(format!("unknown checksum {}", suggest(name, known))))
                }
            },
        }
    }

    pub fn bits(self) -> u8 {
        match self {
            Self::Sum { bits, .. } => bits,
            Self::Xor { .. } => 8,
            Self::Crc(algorithm) => algorithm.width,
        }
    }
}

impl Checksum {
    pub fn of(&self, bytes: &[u8]) -> u32 {
        let mut value = match self.method {
            Method::Sum { seed, .. } => bytes.iter().fold(seed, |sum, byte| sum.wrapping_add(u32::from(*byte))),
            Method::Xor { seed } => bytes.iter().fold(seed, |sum, byte| sum ^ u32::from(*byte)),
            Method::Crc(algorithm) => crc_of(bytes, &algorithm),
        };
        if self.negate {
            value = value.wrapping_neg();
        }
        if self.invert {
            value = !value;
        }
        value & (u32::MAX >> (32 - self.method.bits()))
    }
}

/// The `crc` crate computes only with parameters that are `&'static`, which those of a profile are not.
fn crc_of(bytes: &[u8], algorithm: &Algorithm<u32>) -> u32 {
    // The register is kept in the top bits, so that one loop serves every width.
    let unused_bits = 32 - algorithm.width;
    let polynomial = algorithm.poly << unused_bits;
    let mut register = algorithm.init << unused_bits;
    for byte in bytes {
        let byte = if algorithm.refin { byte.reverse_bits() } else { *byte };
        register ^= u32::from(byte) << 24;
        for _ in 0..8 {
            let overflows = register >> 31 == 1;
            register = if overflows { (register << 1) ^ polynomial } else { register << 1 };
        }
    }
    let remainder = if algorithm.refout { register.reverse_bits() } else { register >> unused_bits };
    remainder ^ algorithm.xorout
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Widths that are no whole bytes, and reflection of only the output, beside the named algorithms.
    static UNUSUAL_CRCS: &[(&str, Algorithm<u32>)] = catalogue![
        "3/gsm" CRC_3_GSM, "3/rohc" CRC_3_ROHC, "5/usb" CRC_5_USB, "7/mmc" CRC_7_MMC, "12/umts" CRC_12_UMTS,
        "16/riello" CRC_16_RIELLO, "24/ble" CRC_24_BLE, "31/philips" CRC_31_PHILIPS,
    ];

    #[test]
    fn a_crc_of_any_bytes_agrees_with_the_crc_crate() {
        let mut random = fastrand::Rng::with_seed(1);
        for (name, algorithm) in NAMED_CRCS.iter().chain(UNUSUAL_CRCS) {
            let reference = crc::Crc::<u32>::new(algorithm);
            for length in 0..64 {
                let bytes: Vec<u8> = (0..length).map(|_| random.u8(..)).collect();
                assert_eq!(crc_of(&bytes, algorithm), reference.checksum(&bytes), "{name} of {bytes:02X?}");
            }
        }
    }
}
