//! The profiles of the `profiles/` folder, embedded in the binary.

/// Each name, with its file's text.
pub const BUNDLED: [(&str, &str); 9] = [
    ("cpower", include_str!("../../../profiles/cpower.yaml")),
    ("escpos", include_str!("../../../profiles/escpos.yaml")),
    ("cd5220", include_str!("../../../profiles/cd5220.yaml")),
    ("modbus", include_str!("../../../profiles/modbus.yaml")),
    ("jetfile", include_str!("../../../profiles/jetfile.yaml")),
    ("mobitec", include_str!("../../../profiles/mobitec.yaml")),
    ("hanover", include_str!("../../../profiles/hanover.yaml")),
    ("ibis", include_str!("../../../profiles/ibis.yaml")),
    ("movingsign", include_str!("../../../profiles/movingsign.yaml")),
];
