KELVIN ?= 450
include ../common.mk
include atomistic.mk
