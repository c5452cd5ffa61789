"""The ten-bar truss at a set cost a run. Workers import this, so it imports only the model."""

import time

import numpy as np
import openmdao.api as om

from components.truss import cantilever_truss

RUN_SECONDS = 0.05


class Burden(om.ExplicitComponent):
    """Keeps a core busy. Sleeping would hide any contest for the cores."""

    def setup(self):
        self.add_input("area", np.ones(10), units="inch**2")
        self.add_output("nothing", 0.0)

    def compute(self, inputs, outputs):
        end = time.thread_time() + RUN_SECONDS
        while time.thread_time() < end:
            pass


def slow_truss():
    truss = cantilever_truss(bays=2)
    truss.add_subsystem("burden", Burden(), promotes=["*"])
    truss.set_input_defaults("area", np.full(10, 5.0), units="inch**2")
    truss.add_design_var("area", lower=0.1, upper=10)
    truss.add_objective("weight")
    return truss
