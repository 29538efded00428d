<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportID="1" ReportType="Emergency">
<TriggerId>a</TriggerId><CurrentLocation><CurrentServingEcgi><Ecgi>0010010</Ecgi></CurrentServingEcgi>
<NeighbouringEcgi>0010011</NeighbouringEcgi><CurrentCoordinate><longitude>12582912</longitude><latitude>9000000</latitude>
<anyExt><altitude>-3</altitude><horizontalaccuracy>20</horizontalaccuracy></anyExt></CurrentCoordinate>
<anyExt><locTimestamp>2030-01-31T12:00:00+01:00</locTimestamp></anyExt></CurrentLocation></Report></location-info>
