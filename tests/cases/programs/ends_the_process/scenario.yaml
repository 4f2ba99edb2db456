model: {feeder: ../../../../models/ieee13/ieee13.dss}
simulation: {start_time: '2019-10-02T18:00:00Z', duration: 10s}
der_sources: [{type: batteries, at: 675}]
derms: {type: 'derms.py:D', timeout: 2s}
