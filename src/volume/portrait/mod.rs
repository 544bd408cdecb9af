//! Gathers what a report shows.

mod data;

pub(crate) use data::{BlockCounts, Curve, CurvePoint, DefectShare, Portrait, Region, WearBin};
