"""The events to come in a whole fleet, each of whose systems goes on from its own age."""

from ...growth.result import CrowAMSAA

fleet_forecast = CrowAMSAA._fleet_forecast
